"""Fixed shares: each buyer may take its agreed share of the supply, and no more.

What a member leaves of its share goes to the grid, so payoffs may add up to less than v(N).
"""

import numpy as np

from ..sample import Sample, Vector
from .pro_rata import ProRataRule


class FixedSharesRule(ProRataRule):
    solutions = ("fixed_shares",)
    columns = ("share",)
    allots_all = False
    title, allotment = "Fixed shares", "to each buyer up to its fixed share of the supply"

    def bought_kwh(self, sample: Sample, demand_kwh: float, supply_kwh: float) -> Vector:
        return np.clip(sample.columns["quantity_kwh"], 0, sample.columns["share"] * supply_kwh)
