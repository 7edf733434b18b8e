"""Habits of meter portals that would give figures which are wrong and look right."""

import re
from collections.abc import Iterator

import numpy as np

from ....protocol.sample import Vector
from ..columns.phrases import read_phrase
from ..errors import DataError, choose_from, quoted, settle_with
from ..series import Series
from ..settings import DataFormat
from ..times.intervals import Spans
from .quantities import energies_kwh, is_flipped

# An inverter's own draw at night stays well above this.
_NOISE_KWH = -0.2
_RISES_OF_A_REGISTER = 8
_CODE = re.compile(r"-?9{3,}(\.9+)?|-?32768|32767|65535|-?214748364[78]|4294967295")
_NINES = re.compile(r"-99+(\.9+)?")
_RISES_BEYOND_DOUBT = 24


class HabitError(DataError):
    """A fault that a meter's figures show only together, and that its next ones will share."""

    def __init__(self, meter: Series, rows: np.ndarray, cause: str, advice: str) -> None:
        super().__init__(meter.path, cause, advice, lines=meter.lines[rows], place="")
        self.evidence = meter.only(rows)


def meter_faults(spans: list[Spans], form: DataFormat) -> Iterator[DataError]:
    """A column that the market file names is taken as it is, unless the fault is glaring."""
    flows = [span for span in spans if not span.series.is_register]
    unnamed = [span for span in flows if span.series.meaning.role not in {"net", *form.columns}]
    for span in flows:
        yield from placeholders(span.series, form)
    for span in unnamed:
        yield from _isolated_low(span, form)
    yield from wrong_signs([span for span in flows if not _is_insisted(span.series, form)], form)
    for span in flows:
        yield from _running_readings(span, form)


def placeholders(series: Series, form: DataFormat) -> Iterator[DataError]:
    """-999, 9999, 65535 and the like, far from any other figure."""
    sizes = np.abs(series.values)
    if not (large := sizes >= 999).any():
        return
    codes = [one for one in np.unique(series.values[large]) if _CODE.fullmatch(f"{one:.15g}")]
    largest = np.nanmax(sizes[~np.isin(series.values, codes)], initial=0) if codes else 0
    for code in codes:
        # A meter that counts in Wh may well show 999 now and then.
        if abs(code) > (3 if abs(code) >= 9999 else 10) * largest and (
            largest or not 0 < code < 9999
        ):
            yield _no_value(series, code, form, "")


def wrong_signs(spans: list[Spans], form: DataFormat) -> Iterator[DataError]:
    for span in spans:
        if _is_negative(kwh := energies_kwh(span, form)):
            meter = span.series
            yield HabitError(
                meter,
                np.isin(meter.values, span.values[kwh < 0]),
                f"{meter.title} is negative throughout, so the file may count it the other way "
                "round",
                _as_it_is(meter) + settle_with("data", f"flip_sign = {_flips(spans)}"),
            )


def _says_its_role(meter: Series) -> bool:
    return read_phrase(meter.header).role() == meter.meaning.role


def _is_insisted(meter: Series, form: DataFormat) -> bool:
    """Naming a column that needs no name confirms its sign. Naming an unknown one does not."""
    role = meter.meaning.role
    return role == "net" or (role in form.columns and _says_its_role(meter))


def _as_it_is(meter: Series) -> str:
    key = f"To take it as it is, name it under [data.columns] as `{meter.meaning.role}`. "
    return key * _says_its_role(meter)


def _no_value(series: Series, value: float, form: DataFormat, otherwise: str) -> DataError:
    written = f"{value:.15g}"
    listed = ", ".join(map(quoted, (*form.missing, written)))
    return series.fault(
        series.values == value,
        f"{series.title} is {written}, far from its other figures, which is how some programs "
        "say that they have no value",
        otherwise + settle_with("data", f"missing = [{listed}]"),
    )


def _isolated_low(span: Spans, form: DataFormat) -> Iterator[DataError]:
    meter = span.series
    lowest = np.nanmin(meter.values, initial=0)
    if lowest >= 0 or is_flipped(form, meter):
        return
    rest = meter.values[meter.values > lowest]
    if (
        rest.max(initial=0) > 0
        and np.nanmin(energies_kwh(span, form)) < _NOISE_KWH
        and rest.min() > lowest / 20
        and (_NINES.fullmatch(f"{lowest:.15g}") or -lowest > 10 * np.abs(rest).max())
    ):
        yield _no_value(meter, lowest, form, _as_it_is(meter))


def _flips(spans: list[Spans]) -> str:
    """The advice replaces the key, so it covers every meter that is written as negative."""
    as_written = [(span.series.meaning, energies_kwh(span, DataFormat())) for span in spans]
    negative = [meaning for meaning, kwh in as_written if _is_negative(kwh)]
    positive = {meaning.role for meaning, kwh in as_written if _is_negative(-kwh)}
    if not any(meaning.role in positive for meaning in negative):
        return f"[{', '.join(sorted({quoted(meaning.role) for meaning in negative}))}]"
    by_member: dict[str, list[str]] = {}
    for meaning in negative:
        by_member.setdefault(quoted(meaning.member or ""), []).append(quoted(meaning.role))
    pairs = (f"{name} = [{', '.join(own)}]" for name, own in by_member.items())
    return f"{{ {', '.join(pairs)} }}"


def _is_negative(kwh: Vector) -> bool:
    return bool((kwh < _NOISE_KWH).any() and not (kwh > -_NOISE_KWH / 10).any())


def _running_readings(span: Spans, form: DataFormat) -> Iterator[DataError]:
    meter, kwh = span.series, energies_kwh(span, form)[~np.isnan(span.values)]
    rises = np.diff(kwh)
    role = meter.meaning.role
    is_named = role in {"net", *form.columns}
    count, height = (_RISES_BEYOND_DOUBT, 100) if is_named else (_RISES_OF_A_REGISTER, 10)
    if (
        (rises >= 0).all()
        and (rises > 0).sum() >= count
        and kwh[-1] > max(50, height * rises.max())
    ):
        key = f"{role.replace('net', 'import')}_reading = {quoted(meter.header)}"
        otherwise = f"Put this in place of any key `{role}`. " if is_named else _as_it_is(meter)
        yield HabitError(
            meter,
            ~np.isnan(meter.values),
            f"{meter.title} only ever rises, as a meter's running reading does",
            otherwise + (choose_from if role == "net" else settle_with)("data.columns", key),
        )
