import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fairtick.protocol.sealed.figures import (
    COARSE,
    EXACT,
    FINE,
    Addends,
    are_alike,
    figures_of,
    from_bytes,
    to_bytes,
)

each_grain = pytest.mark.parametrize("grain", [EXACT, COARSE], ids=["exact", "coarse"])


def written(rows, grain, mask=0):
    addends = Addends(np.array(rows, float), grain)
    return to_bytes(addends.added() + mask, addends.size)


@each_grain
def test_figures_of_either_sign_come_back_beside_any_neighbour(grain):
    step = 2.0**-grain.fraction_bits
    figures = [-1.5, 0, -step, step, -step, -step, 0, 12_345.25, -step]
    assert len(data := written([figures], grain)) == len(figures) * grain.width
    assert figures_of(data, grain).tolist() == figures


def test_a_field_is_little_endian_and_a_negative_one_borrows_from_the_next():
    assert written([[-(2.0**-36), 3 * 2.0**-36]], COARSE) == b"\xff" * 8 + b"\x02" + bytes(7)


def test_an_exact_sum_keeps_what_floats_would_lose():
    assert figures_of(written([[1e15], [1e-17], [-1e15]], EXACT), EXACT) == 1e-17


@each_grain
def test_each_member_is_rounded_to_the_nearest_step_before_the_sum(grain):
    step = 2.0**-grain.fraction_bits
    rows = [[0.4 * step, 0.6 * step, -0.6 * step]] * 10
    assert_array_equal(figures_of(written(rows, grain), grain), [0, 10 * step, -10 * step])


@each_grain
def test_masks_that_wrap_around_cancel_in_the_total(grain):
    rng = np.random.default_rng(0)
    rows, size = rng.normal(size=(6, 5)), 5 * grain.width
    masks = [from_bytes(rng.bytes(size)) for _ in rows]
    sent = [written([row], grain, masks[i] - masks[i - 1]) for i, row in enumerate(rows)]
    assert sum(map(from_bytes, sent)) >> 8 * size
    assert to_bytes(sum(map(from_bytes, sent)), size) == written(rows, grain)


@each_grain
def test_a_field_holds_sums_up_to_its_limit_and_wraps_past_it(grain):
    limit = 2.0 ** (8 * grain.width - grain.fraction_bits - 1)
    inside = [[np.nextafter(limit, 0), -limit, 1]]
    assert figures_of(written(inside, grain), grain).tolist() == inside[0]
    assert figures_of(written([[limit / 2]] * 3, grain), grain) == -limit / 2


@pytest.mark.parametrize(
    ("grain", "near", "far"), [(EXACT, 0, 1e-30), (FINE, 9e-8, 2e-7), (COARSE, 9e-8, 2e-7)]
)
def test_sums_are_alike_within_the_slack_under_any_mask(grain, near, far):
    mask = from_bytes(np.random.default_rng(1).bytes(3 * grain.width))
    one = written([[1, 0, -1]], grain, mask)
    for sign in (1, -1):
        assert are_alike(one, written([[1, sign * near, -1]], grain, mask), grain)
        assert not are_alike(one, written([[1, sign * far, -1]], grain, mask), grain)
    assert not are_alike(one, one + bytes(grain.width), grain)
