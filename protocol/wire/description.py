"""A market's public description: with a key of its own, all that a member's peer needs."""

from pathlib import Path

import msgspec

from ..errors import InputError
from ..rules import Rules
from ..splits import check_known
from ..text_file import read_text
from .keys import public_key

FORMAT_VERSION = 1


class Description(msgspec.Struct, frozen=True):
    rules: Rules
    coordinator_key: str
    coordinator_address: str = ""
    format: int = FORMAT_VERSION
    own_rules: tuple[str, ...] | msgspec.UnsetType = msgspec.UNSET
    """Rules of the user's own that hold from some date. A job can name no other code."""

    def to_json(self) -> str:
        return msgspec.json.format(msgspec.json.encode(self)).decode() + "\n"


def read_description(path: Path) -> Description:
    try:
        found = msgspec.json.decode(read_text(path, 8 << 20), type=Description)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: this is not a market's description ({error}); the operator makes one with "
            "`fairtick coordinator MARKET.toml --describe`"
        ) from None
    if found.format > FORMAT_VERSION:
        raise InputError(f"{path}: this description is from a later release; upgrade fairtick")
    check_known(found.rules, path)
    key = public_key(found.coordinator_key, f"{path}: coordinator_key")
    return msgspec.structs.replace(found, coordinator_key=key)
