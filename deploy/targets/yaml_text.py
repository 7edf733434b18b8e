"""YAML that every reader takes the same way, whichever version of YAML it follows."""

import re
from typing import Any

import yaml

_HEADING = "# Written by `fairtick deploy`, which writes it again each time that it is run.\n"
_PLAIN = re.compile(r"(--|\.?/)?[A-Za-z][\w./=:,@-]*[\w/]", re.ASCII)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _represent_text(dumper: _Dumper, text: str) -> yaml.ScalarNode:
    """The library leaves y, 1e3 and 0o7 bare, and Go's readers take them for other types."""
    is_page = text.endswith("\n") and text.replace("\n", "").isprintable()
    style = "|" if is_page else None if _PLAIN.fullmatch(text) else '"'
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _represent_text)


def to_yaml(*documents: dict[str, Any]) -> str:
    return _HEADING + yaml.dump_all(
        documents, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=1 << 30
    )
