"""A market's public description: with a key of its own, all that a member's peer needs."""

from pathlib import Path

import msgspec

from ..errors import InputError
from ..rules import Rules
from ..splits import check_known
from ..text_file import read_text
from .keys import public_key

FORMAT_VERSION = 2
"""Only a sealed market's description needs it. The others are in format 1."""

# The first release looks at the format only if it can read `rules`, so format 2 has these there.
_PLACEHOLDER = {"game": "see sealed_rules", "solution": "core"}


class Description(msgspec.Struct, frozen=True):
    rules: Rules
    coordinator_key: str
    coordinator_address: str = ""
    format: int = 1
    own_rules: tuple[str, ...] | msgspec.UnsetType = msgspec.UNSET
    """Rules of the user's own that hold from some date. A job can name no other code."""

    def to_json(self) -> str:
        fields = msgspec.to_builtins(self)
        if self.rules.is_sealed:
            fields |= {"format": 2, "rules": _PLACEHOLDER, "sealed_rules": fields["rules"]}
        return msgspec.json.format(msgspec.json.encode(fields)).decode() + "\n"


class _Format(msgspec.Struct):
    format: int = 1


class _Sealed(msgspec.Struct):
    sealed_rules: Rules


def read_description(path: Path) -> Description:
    text = read_text(path, 8 << 20)
    try:
        if msgspec.json.decode(text, type=_Format).format > FORMAT_VERSION:
            raise InputError(f"{path}: this description is from a later release; upgrade fairtick")
        found = msgspec.json.decode(text, type=Description)
        if found.format == 2:
            rules = msgspec.json.decode(text, type=_Sealed).sealed_rules
            found = msgspec.structs.replace(found, rules=rules)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: this is not a market's description ({error}); the operator makes one with "
            "`fairtick coordinator MARKET.toml --describe`"
        ) from None
    check_known(found.rules, path)
    key = public_key(found.coordinator_key, f"{path}: coordinator_key")
    return msgspec.structs.replace(found, coordinator_key=key)
