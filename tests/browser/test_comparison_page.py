import numpy as np
import pytest

from fairtick.coordinator.billing.comparison_page import render_comparison
from fairtick.coordinator.market.opening import open_market
from tests.coordinator.billing.test_comparison import compared, homes

NAMES = ["<script>alert(1)</script>", "W" * 60, "Müller & Söhne", "d"]


@pytest.mark.parametrize("width", [1200, 360])
def test_it_fits_the_screen_and_its_bars_show_the_payoffs(visit, tmp_path, width):
    quantities = np.random.default_rng(0).normal(0, 5, (6, 4)).round(1)
    result = compared(open_market(homes(tmp_path, quantities, NAMES)))
    path = tmp_path / "vote.html"
    path.write_text(render_comparison(result), encoding="utf-8")
    page = visit(path.as_uri(), width)
    assert page.locator("#payoffs caption").all_inner_texts() == NAMES
    payoffs = np.array([option.payoffs for option in result.options]).T.ravel()
    shown = np.array(page.locator("#payoffs .number").all_inner_texts(), float)
    assert shown == pytest.approx(payoffs, abs=0.0051)
    bars = np.array([bar.bounding_box()["width"] for bar in page.locator("#payoffs i").all()])
    assert bars / bars.max() == pytest.approx(shown[shown > 0] / shown.max(), abs=0.02)
