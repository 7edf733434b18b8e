"""Ten games from the literature, with values in bitmask order.

`published` names the answers that the source states; the others come from brute force.
"""

from typing import NamedTuple


class PublishedGame(NamedTuple):
    name: str
    source: str
    values: list[float]
    shapley: list[float]
    core_empty: bool
    published: tuple[str, ...] = ("shapley",)
    kind: str = "value"
    tolerance: float = 1e-9
    """Absolute: how far the source rounded."""

    @property
    def players(self):
        return tuple(f"p{number}" for number in range(1, len(self.shapley) + 1))


_COOPGAME = "https://github.com/cran/CoopGame/blob/250940376f550789b7a2b862e177e46b0aeb9c44"
_MATTUGAMES = (
    "https://github.com/himeinhardt/MatTuGames/blob/74b8ec71832e3c63e6d4c59b0019ea0e1d9608ac"
    "/doc/manual_mat_tugames.pdf"
)

GAMES = (
    PublishedGame(
        "gloves",
        f"{_COOPGAME}/tests/testthat/test_15_shapleyValue.R",
        [0, 0, 0, 0, 0, 1, 1, 1],
        [1 / 6, 1 / 6, 2 / 3],
        core_empty=False,
    ),
    PublishedGame(
        "airport",
        "https://hellenicaworld.com/Science/Mathematics/en/AirportProblem.html",
        [0, 8, 11, 11, *[13] * 4, *[18] * 8],
        [2, 3, 4, 9],
        core_empty=False,
        kind="cost",
    ),
    PublishedGame(
        "talmud_100",
        f"{_COOPGAME}/inst/doc/UsingCoopGame.pdf",
        [0, 0, 0, 0, 0, 0, 0, 100],
        [100 / 3] * 3,
        core_empty=False,
        published=(),
    ),
    PublishedGame(
        "talmud_200",
        f"{_COOPGAME}/inst/doc/UsingCoopGame.pdf",
        [0, 0, 0, 0, 0, 0, 100, 200],
        [100 / 3, 250 / 3, 250 / 3],
        core_empty=False,
        published=(),
    ),
    PublishedGame(
        "ibn_ezra",
        f"{_COOPGAME}/man/shapleyValue.Rd",
        [0, 120, 60, 120, 40, 120, 60, 120, 30, 120, 60, 120, 40, 120, 60, 120],
        [80.83333, 20.83333, 10.83333, 7.5],
        core_empty=True,
        tolerance=1e-5,
    ),
    PublishedGame(
        "tennessee_valley",
        f"{_COOPGAME}/inst/doc/UsingCoopGame.pdf",
        [0, 163520, 140826, 301607, 250096, 378821, 367370, 412584],
        [117829.0, 100756.5, 193998.5],
        core_empty=False,
        kind="cost",
        tolerance=1e-6,
    ),
    PublishedGame(
        "security_council",
        _MATTUGAMES,
        # Nine votes of fifteen, the five permanent members among them.
        [int(mask & 31 == 31 and mask.bit_count() >= 9) for mask in range(1 << 15)],
        [0.1963] * 5 + [0.0019] * 10,
        core_empty=False,
        published=("shapley", "core_empty"),
        tolerance=1e-4,
    ),
    PublishedGame(
        "majority",
        "https://github.com/jsboige/CoursIA/pull/4598",
        [0, 0, 0, 1, 0, 1, 1, 1],
        [1 / 3] * 3,
        core_empty=True,
        published=("shapley", "core_empty"),
    ),
    PublishedGame(
        "houses",
        _MATTUGAMES,
        [
            *(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 50, 50, 20, 20, 50, 50),
            *(0, 50, 0, 50, 30, 50, 30, 50, 0, 50, 50, 100, 30, 70, 80, 100),
        ],
        [16, 19.3333, 7.6667, 27.6667, 29.3333],
        core_empty=False,
        tolerance=1e-4,
    ),
    PublishedGame(
        "nucleolus_is_not_prenucleolus",
        f"{_COOPGAME}/tests/testthat/test_67_Nucleolus.R",
        [0, 2, 6, 15, 5, 1, 18, 14],
        [1 / 6, 32 / 3, 19 / 6],
        core_empty=True,
        published=(),
    ),
)
