"""Users' text, made safe to print."""


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot move the cursor or forge a line."""
    return "".join(
        character if character.isprintable() else ascii(character)[1:-1] for character in text
    )
