"""Messages that end with the lines of the market file which would settle the matter."""

import json


def quoted(text: str) -> str:
    """Text as a TOML string, ready to be pasted."""
    return json.dumps(text, ensure_ascii=False)


def excerpt(text: str, length: int = 60) -> str:
    """A user's text in quotes, cut short so that a message stays readable."""
    return repr(text if len(text) <= length else text[:length] + "…")


def settle_with(section: str, *lines: str) -> str:
    shown = "".join(f"\n    {line}" for line in (f"[{section}]", *lines))
    return f"Settle it in the market file:{shown}"
