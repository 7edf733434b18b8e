"""Synthetic days of homes and of wind forecasts. The same seed gives the same data."""

from datetime import UTC, datetime, timedelta

import numpy as np

from ...protocol.sample import Vector

START = datetime(2025, 6, 16, tzinfo=UTC)
_SUNRISE_HOUR, _SUNSET_HOUR = 5.0, 20.0


def homes(
    count: int, days: float = 1, minutes: float = 15, seed: int = 0
) -> tuple[list[datetime], Vector, Vector]:
    """Times, load and PV. The last two are ticks × homes, in kWh; every second home has panels."""
    random = np.random.default_rng(seed)
    times = tick_times(days, minutes)
    shape = (len(times), count)
    hour = (np.arange(len(times)) * minutes / 60 % 24)[:, None]

    def peak(centre_hour: float, width_hours: float) -> Vector:
        distance = (hour - random.normal(centre_hour, 0.7, count) + 12) % 24 - 12
        return np.exp(-0.5 * (distance / width_hours) ** 2)

    at_home_by_day = random.uniform(0.1, 0.8, count)
    routine_kw = 0.2 + 0.7 * peak(7.5, 1) + at_home_by_day * peak(13, 2.5) + 1.2 * peak(19, 1.8)
    appliances_kw = 2 * np.maximum(_drift(random, shape, minutes / 40) - 1.4, 0)
    load_kw = random.lognormal(0, 0.25, count) * routine_kw
    load_kw = load_kw * np.exp(0.25 * _drift(random, shape, minutes / 60)) + appliances_kw

    daylight = (hour - _SUNRISE_HOUR - random.normal(0, 0.3, count)) / (
        _SUNSET_HOUR - _SUNRISE_HOUR
    )
    sun = np.sin(np.pi * np.clip(daylight, 0, 1)) ** 2
    # Neighbours share their weather, though a cloud does not reach every roof at once.
    weather = _drift(random, (len(times), 1), minutes / 150)
    clearness = 0.25 + 0.75 * _logistic(
        1 + 1.3 * weather + 0.3 * _drift(random, shape, minutes / 20)
    )
    panels_kw = random.uniform(2, 5, count) * (np.arange(count) % 2 == 0)
    pv_kw = 0.85 * panels_kw * sun * clearness
    return times, np.round(load_kw * minutes / 60, 4), np.round(pv_kw * minutes / 60, 4)


def forecasts(
    count: int, days: float = 1, minutes: float = 15, seed: int = 0
) -> tuple[list[datetime], Vector, Vector]:
    """Times, a wind farm's output, and its forecasts as ticks × forecasters: capacity factors."""
    random = np.random.default_rng(seed)
    times = tick_times(days, minutes)
    wind = 1.3 * _drift(random, (len(times), 1), minutes / 900) - 0.3
    gusts = 0.15 * _drift(random, (len(times), 1), minutes / 45)
    # Forecasters draw on the same weather models, so part of their error is shared.
    shared_error = 0.2 * _drift(random, (len(times), 1), minutes / 360)
    own_error = random.uniform(0.15, 0.6, count) * _drift(
        random, (len(times), count), minutes / 240
    )
    predicted = _logistic(wind + shared_error + own_error + random.normal(0, 0.12, count))
    return times, np.round(_logistic(wind + gusts)[:, 0], 4), np.round(predicted, 4)


def tick_times(days: float, minutes: float) -> list[datetime]:
    count = max(1, round(days * 1440 / minutes))
    return [START + timedelta(minutes=minutes * tick) for tick in range(count)]


def _drift(random: np.random.Generator, shape: tuple[int, int], step: float) -> Vector:
    """Standard normal columns whose memory fades by e^(−step) from one row to the next."""
    kept = np.exp(-step)
    values = random.standard_normal(shape)
    for row in range(1, len(values)):
        values[row] = kept * values[row - 1] + np.sqrt(1 - kept**2) * values[row]
    return values


def _logistic(values: Vector) -> Vector:
    return 1 / (1 + np.exp(-values))
