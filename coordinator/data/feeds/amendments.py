"""What may change in the market file while a live feed runs."""

from dataclasses import fields

from ....protocol.errors import InputError
from ...market.market import Market

# Any other key of [data] would give a new meaning to the header, or to the figures in hand.
_KEYS_THAT_MAY_CHANGE = (
    *("missing", "flip_sign", "empty_is_zero", "ignore"),
    *("decimal", "date_order", "repeated_hour", "skipped_hour"),
)


def check_needs_no_restart(old: Market, new: Market) -> None:
    changed = [
        f"[data] {key.name}"
        for key in fields(old.data_format)
        if getattr(old.data_format, key.name) != getattr(new.data_format, key.name)
        and key.name not in _KEYS_THAT_MAY_CHANGE
    ]
    changed += ["[market] timezone"] * (old.timezone != new.timezone)
    changed += [
        f"[market] {key}"
        for key, _ in old.figure_columns.items() ^ new.figure_columns.items()
        if key not in new.constants
    ]
    if changed:
        raise InputError(f"{new.path}: on a live feed, a change of {changed[0]} needs a restart")
