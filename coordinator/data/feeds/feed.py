"""What the coordinator needs from a source of data."""

from collections.abc import Iterator
from typing import Protocol

from ...ledger.records import Reading


class Feed(Protocol):
    """Data that has been read and checked whole. It can be walked any number of times."""

    @property
    def members(self) -> tuple[str, ...]: ...

    @property
    def warnings(self) -> tuple[str, ...]:
        """Gaps, meter resets and the like, a line each."""
        ...

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Reading]:
        """In order of time. A sample's players are in the order of `members`."""
        ...
