"""Entering a live feed's figures into their ticks, and making a reading of each tick."""

import math
from collections.abc import Iterator
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from ...ledger.records import Reading
from ..columns.rows import POWER_UNITS
from ..columns.series import PRESENT
from ..columns.vocabulary import METERED, OWN_PRICES, Meaning
from ..meters.flows import (
    SIGNS,
    Register,
    counted_roles,
    flow_of,
    is_flipped,
    is_whole_account,
    panels_came_later,
    to_kwh,
)
from ..samples import LEAST_FACTOR, MOST_FACTOR, QUANTITY, SampleMaker
from ..settings import settle_with
from ..tables.coalitions import split_coalition
from ..tables.names import name_key
from ..tables.numbers import CellError
from ..times.intervals import ROUNDING_ADVICE, told_interval_us, told_meter_us
from ..times.local_time import offset_at_us
from ..times.stamps import MINUTE_US, show_minutes, show_time, to_datetime
from .coalition_ticks import table_reading
from .live_rows import Entry
from .queue import Channel, Figure, OpenTick, Slots, TickQueue

METER_ADVICE = settle_with("data", "meter_minutes = 15    # the time that one line covers")


class _Posting(NamedTuple):
    tick_us: int
    owner: str | None
    channel: Channel
    start_us: int
    figure: Figure


class LiveBooks:
    def __init__(self, maker: SampleMaker, queue: TickQueue) -> None:
        self.maker, self.queue, self.form = maker, queue, maker.market.data_format
        self.is_table = maker.market.rules.game == "table"
        meters = self.form.meter_minutes
        paces = meters.values() if isinstance(meters, dict) else [meters] if meters else []
        lengths_us = [round(minutes * MINUTE_US) for minutes in paces] if maker.is_energy else []
        self.interval_us = told_interval_us(self.form) or (
            math.lcm(*lengths_us) if lengths_us else 0
        )
        self._origin_us: int | None = None
        self._channels: dict[str | None, dict[Channel, int | None]] = {}
        """Each member's channels so far, with the tick of each one's first value."""
        self._first_tick_us: dict[str | None, int] = {}
        self._last_tick_us: dict[str | None, int] = {}
        self._registers: dict[tuple[str | None, Channel], tuple[Register, int, float]] = {}

    def enter(self, entry: Entry, time_us: int, line_number: int) -> list[OpenTick]:
        """Enter all of a line's figures or none, and give the ticks that it adds to."""
        figures = [one for one in entry.figures if one[0].role not in self.maker.constants]
        postings = [self._posting(entry, *one, time_us, line_number) for one in figures]
        for posting in filter(None, postings):
            self._check(posting, time_us)
        touched = {}
        for (meaning, value), posting in zip(figures, postings, strict=True):
            if self._is_register(meaning):
                posting = self._advance(meaning, value, time_us, posting)
            if posting:
                tick = touched[posting.tick_us] = self._post(posting)
                tick.has_whole_lines &= entry.is_whole
        return list(touched.values())

    def check_length_is_known(self, meaning: Meaning, *, marks_end: bool) -> None:
        is_power = self._is_metered(meaning.role) and meaning.unit in POWER_UNITS
        if not self.interval_us and (marks_end or is_power or self._is_register(meaning)):
            fix = (
                METER_ADVICE
                if self.maker.is_energy
                else settle_with("data", "interval_minutes = 15")
            )
            raise CellError(f"a live feed does not show how long a line lasts. {fix}")

    def forget_all_but(self, keys: set[str]) -> None:
        for owner in self._channels.keys() - keys - {None}:
            del self._channels[owner], self._first_tick_us[owner]
        self._registers = {key: one for key, one in self._registers.items() if key[0] in keys}

    def is_complete(self, tick: OpenTick, keys: tuple[str, ...]) -> bool:
        if self.is_table:
            return len(tick.figures.keys() - {""}) >= (1 << len(keys)) - 1
        if len(tick.figures) < len(keys) or any(key not in tick.figures for key in keys):
            return False
        # A shared figure left empty on one member's line may yet come on another line.
        waits_for_shared = not tick.has_whole_lines
        shared = self._shared(tick)
        for role in self._shared_roles():
            if role not in shared or (waits_for_shared and math.isnan(shared[role])):
                return False
        return all(self._has_all(tick, key) for key in keys)

    def reading(self, tick: OpenTick, members: tuple[str, ...], keys: tuple[str, ...]) -> Reading:
        try:
            if self.is_table:
                return _table(tick, members, keys)
            own = {
                role: np.array([_mean(tick.figures.get(key, {}).get((role, ""))) for key in keys])
                for role in self._own_roles()
            }
            if self.maker.is_energy:
                own[QUANTITY] = np.array([self._quantity_kwh(tick, key) for key in keys])
        except CellError as error:
            return Reading(to_datetime(tick.start_us), None, str(error).partition(". ")[0])
        shared = dict.fromkeys(self._shared_roles(), math.nan) | self._shared(tick)
        return self.maker.reading(tick.start_us, self.interval_us, members, own, shared)

    def _posting(
        self, entry: Entry, meaning: Meaning, value: float, time_us: int, line_number: int
    ) -> _Posting | None:
        owner = self._owner(meaning)
        channel, is_metered = (meaning.role, meaning.part), self._is_metered(meaning.role)
        length_us = (
            self._meter_us(entry.member or owner) if self.maker.is_energy else self.interval_us
        )
        self.check_length_is_known(meaning, marks_end=entry.marks_end)
        start_us = time_us - length_us * entry.marks_end
        if self._is_register(meaning):
            if (owner, channel) not in self._registers or math.isnan(value):
                return None
            _, start_us, last = self._registers[owner, channel]
            if (time_us, value) == (start_us, last):
                return None
            if time_us <= start_us:
                raise CellError(f"a reading for {show_time(start_us)} has already come")
            length_us = time_us - start_us
        elif is_metered:
            if not is_flipped(self.form, meaning):
                _check_no_placeholder(meaning, value)
            value *= float(to_kwh(meaning.unit, length_us))
            value = -value if is_flipped(self.form, meaning) else value
        else:
            value *= self.maker.scale(meaning)
            self._check_factor(meaning, value)
        tick_us = self._tick_of(start_us, length_us, is_step=not self._is_register(meaning))
        released_us = self.queue.released_us
        if self._is_register(meaning) and released_us is not None and tick_us <= released_us:
            return None  # The reading before this one is old, and the gap is nobody's energy.
        return _Posting(tick_us, owner, channel, start_us, Figure(length_us, value, line_number))

    def _tick_of(self, start_us: int, length_us: int, *, is_step: bool) -> int:
        if not (self.interval_us and self.maker.is_energy):
            return start_us
        if self._origin_us is None:
            midnight_us = -offset_at_us(start_us, ZoneInfo(self.maker.market.timezone))
            self._origin_us = start_us if length_us == self.interval_us else midnight_us
        if is_step and ((start_us - self._origin_us) % length_us or self.interval_us % length_us):
            raise CellError(
                f"the time is out of step with steps of {show_minutes(length_us)} minutes"
                + (f". {ROUNDING_ADVICE}" if start_us % MINUTE_US else "")
            )
        return start_us - (start_us - self._origin_us) % self.interval_us

    def _check(self, posting: _Posting, time_us: int) -> None:
        if self.queue.released_us is not None and posting.tick_us <= self.queue.released_us:
            raise CellError(f"it is late: the feed has gone past {show_time(posting.tick_us)}")
        tick = self.queue.ticks.get(posting.tick_us)
        if tick is None and self.maker.is_energy and not self.interval_us:
            self._check_clock_agrees(posting)
        slots = tick.figures.get(posting.owner, {}).get(posting.channel, {}) if tick else {}
        earlier, value = slots.get(posting.start_us), posting.figure.value
        if earlier and earlier.value != value and not math.isnan(earlier.value + value):
            raise CellError(
                f"line {earlier.line_number} gave another {posting.channel[0]} for "
                f"{show_time(time_us)}, and that one stands"
            )

    def _check_clock_agrees(self, posting: _Posting) -> None:
        """A slow meter's line some seconds from the others' would be a tick with no one else."""
        last_us = self._last_tick_us.get(posting.owner)
        if posting.owner is None or (last_us and abs(posting.tick_us - last_us) <= 2 * MINUTE_US):
            return
        for start_us, tick in self.queue.ticks.items():
            if abs(start_us - posting.tick_us) < MINUTE_US // 2 and tick.figures.keys() - {None}:
                raise CellError(
                    f"the time is some seconds from the others' {show_time(start_us)}. If lines do "
                    f"come that often, give `meter_minutes`. {ROUNDING_ADVICE}"
                )

    def _check_factor(self, meaning: Meaning, value: float) -> None:
        in_data = ("capacity", "") in self._channels.get(None, {}) or not self._channels
        capacity = self.maker.constants.get("capacity")
        is_output = self.maker.is_forecast and meaning.role in ("forecast", "observed")
        if is_output and (capacity or not in_data):
            factor = value / (capacity or 1)
            if factor < LEAST_FACTOR or factor > MOST_FACTOR:
                raise CellError(self.maker.out_of_range(value, capacity))

    def _advance(
        self, meaning: Meaning, value: float, time_us: int, posting: _Posting | None
    ) -> _Posting | None:
        key = self._owner(meaning), (meaning.role, meaning.part)
        register, last_us, _ = self._registers.get(key, (Register(), time_us - 1, 0.0))
        if math.isnan(value) or time_us == last_us:
            return None
        steps = (time_us - last_us) / (self._meter_us(key[0]) or 1)
        energy_kwh = register.advance(value * float(to_kwh(meaning.unit, 0)), steps)
        self._registers[key] = register, time_us, value
        energy_kwh = math.nan if energy_kwh is None else energy_kwh
        return posting and posting._replace(figure=posting.figure._replace(value=energy_kwh))

    def _post(self, posting: _Posting) -> OpenTick:
        tick = self.queue.open(posting.tick_us)
        slots = tick.figures.setdefault(posting.owner, {}).setdefault(posting.channel, {})
        if posting.start_us not in slots:
            tick.size, self.queue.size = tick.size + 1, self.queue.size + 1
        if posting.start_us not in slots or math.isnan(slots[posting.start_us].value):
            slots[posting.start_us] = posting.figure
        if not self.is_table:
            self._first_tick_us.setdefault(posting.owner, posting.tick_us)
            self._last_tick_us[posting.owner] = posting.tick_us
            channels = self._channels.setdefault(posting.owner, {})
            if channels.get(posting.channel) is None:
                is_value = not math.isnan(posting.figure.value)
                channels[posting.channel] = posting.tick_us if is_value else None
        return tick

    def _has_all(self, tick: OpenTick, key: str) -> bool:
        given = tick.figures[key]
        if not self.maker.is_energy:
            return all((role, "") in given for role in self._own_roles())
        metered = [channel for channel in self._channels.get(key, ()) if channel[0] in METERED]
        # One channel may be all that a member has, which shows once the feed has moved on.
        is_known = tick.has_whole_lines or self._first_tick_us.get(key, 0) < tick.start_us
        is_known |= self.queue.starts[-1] > tick.start_us
        if not (is_known or is_whole_account([role for role, _ in metered])):
            return False
        return all(one in given and _covered_us(given[one]) >= self.interval_us for one in metered)

    def _quantity_kwh(self, tick: OpenTick, key: str) -> float:
        given, total = tick.figures.get(key, {}), math.nan
        channels = {
            one: first for one, first in self._channels.get(key, {}).items() if one[0] in METERED
        }
        filled = {role for (role, _), first_us in channels.items() if first_us is not None}
        roles = counted_roles(key, {role for role, _ in channels}, filled) if given else []
        for (role, part), first_us in channels.items():
            if role in roles:
                slots, sign = given.get((role, part), {}), SIGNS[flow_of(role)]
                is_filled = slots and self.interval_us in (0, _covered_us(slots))
                kwh = sum(slots[at].value for at in sorted(slots)) if is_filled else math.nan
                is_early = first_us is None or tick.start_us < first_us
                if sign < 0 and len(roles) > 1 and is_early:
                    kwh = 0.0 if panels_came_later(self._first_tick_us[key], first_us) else kwh
                if math.isnan(kwh):
                    return math.nan
                total = sign * kwh + (0.0 if math.isnan(total) else total)
        return total

    def _shared(self, tick: OpenTick) -> dict[str, float]:
        return {role: _mean(slots) for (role, _), slots in tick.figures.get(None, {}).items()}

    def _shared_roles(self) -> Iterator[str]:
        yield from (role for role, _ in self._channels.get(None, ()))
        market = self.maker.market
        if self.maker.is_forecast:
            yield "observed"
            yield from (
                role for role in ("reward", "capacity") if isinstance(getattr(market, role), str)
            )
        elif not self.maker.is_energy:
            yield from self.maker.game.shared_columns

    def _own_roles(self) -> tuple[str, ...]:
        if self.maker.is_energy:
            return tuple(OWN_PRICES)
        return ("forecast",) if self.maker.is_forecast else self.maker.game.columns or (PRESENT,)

    def _owner(self, meaning: Meaning) -> str | None:
        if self.is_table:
            return "+".join(sorted(map(name_key, split_coalition(meaning.member or ""))))
        return meaning.member and name_key(meaning.member)

    def _meter_us(self, member: str | None) -> int:
        return told_meter_us(self.form, member) or self.interval_us

    def _is_metered(self, role: str) -> bool:
        return self.maker.is_energy and role in METERED

    def _is_register(self, meaning: Meaning) -> bool:
        return self._is_metered(meaning.role) and meaning.role.endswith("_reading")


def _check_no_placeholder(meaning: Meaning, value: float) -> None:
    """With no other figures to go by, only a row of nines in a one-way channel gives one away."""
    if value <= -999 and meaning.role != "net" and set(written := f"{value:.15g}") <= set("-9."):
        raise CellError(
            f"the {meaning.role} is {written}, which is how some meters say that they have no "
            "value. " + settle_with("data", f'missing = ["{written}"]')
        )


def _covered_us(slots: Slots) -> int:
    return sum(figure.length_us for figure in slots.values())


def _mean(slots: Slots | None) -> float:
    values = [figure.value for figure in (slots or {}).values() if not math.isnan(figure.value)]
    return sum(values) / len(values) if values else math.nan


def _table(tick: OpenTick, members: tuple[str, ...], keys: tuple[str, ...]) -> Reading:
    bits = {key: 1 << at for at, key in enumerate(keys)}
    rows = [
        (sum(bits[name] for name in names), figure.value, figure.line_number)
        for coalition, channels in tick.figures.items()
        if bits.keys() >= set(names := split_coalition(coalition or ""))
        for slots in channels.values()
        for figure in slots.values()
    ]
    masks, values, lines = np.array(rows).reshape(-1, 3).T
    return table_reading(tick.start_us, members, masks.astype(np.int64), values, lines.astype(int))
