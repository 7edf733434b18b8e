"""Which column holds what.

Every figure in a file has a time, a member (unless it is shared) and a role. Each of the three
comes either from the figure's row or from its column's header, which gives all the usual shapes:

    long      time,member,load_kwh,pv_kwh        role from the header
    channels  time,member,channel,value          all three from the row
    wide      time,a load_kwh,b load_kwh         member and role from the header
    day rows  date,member,channel,0:30,1:00      time of day from the header
    one meter time,import_kwh,export_kwh         member from a title or the file's name
"""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Column:
    """A column of figures. What it leaves as None comes from each row."""

    index: int
    header: str
    role: str | None
    unit: str = ""
    member: str | None = None
    part: str = ""
    tariff: str = ""
    clock_us: int | None = None
    statuses: tuple[int, ...] = ()
    """The columns that say whether its figure is measured, estimated or no value."""


class Numbering(NamedTuple):
    first: int
    """The number of the part that starts at midnight."""
    length_us: int


@dataclass(frozen=True)
class Layout:
    header: list[str]
    time: tuple[int, ...]
    """One column, or a date and a time of day. Empty in a list of prices that never change."""
    member: int | None
    meter: str | None = None
    """Its name, if the whole table is one meter's."""
    side: str | None = None
    """Whether a time is the "start" or the "end" of its interval, if anything says."""
    zone: int | None = None
    numbering: Numbering | None = None
    """If the second column of `time` counts the parts of the day."""
    channel: int | None = None
    unit: int | None = None
    kinds: tuple[int, ...] = ()
    """Columns that may say that a row is feed-in, or gas, whatever its figure's header says."""
    registers: tuple[int, ...] = ()
    """Columns that give a row's tariff register."""
    flows: frozenset[str] = frozenset()
    """Those that the table names plainly, which shows whose view "delivered" takes."""
    columns: tuple[Column, ...] = ()
    unused: tuple[str, ...] = ()
    """Columns that are passed over, and that the market file does not mention."""
    notes: tuple[str, ...] = ()
    """Likewise, but holding text."""
    aside: tuple[str, ...] = ()
    """Likewise, but plainly no member's energy."""
    ignored: tuple[str, ...] = ()
    """What the market file leaves out."""

    @property
    def marks_end(self) -> bool:
        return self.side == "end"

    @property
    def is_numbered(self) -> bool:
        return self.numbering is not None

    @property
    def label_columns(self) -> list[int]:
        found = (self.member, self.channel, self.unit, *self.kinds, *self.registers)
        return [at for at in found if at is not None]

    @property
    def stamp_columns(self) -> tuple[int, ...]:
        return self.time if self.zone is None else (*self.time, self.zone)

    @property
    def has_day_rows(self) -> bool:
        return any(column.clock_us is not None for column in self.columns)
