"""However late, corrected and repeated its files, a community is invoiced as by one clean run."""

import random
from datetime import date

import pytest

from fairtick.coordinator.billing.invoices.pdf import InvoicePdf
from tests.coordinator.billing.ledgers import command
from tests.coordinator.revision.village import (
    Village,
    assert_invoices_agree,
    corrected,
    invoiced,
    month,
    without,
)

NAMES, MONTHS = "abcdef", (1, 2, 3, 4)
SEEDS = [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 150))]


def deliveries(chance):
    """Files in the order in which they come. The last of each month's has its final figures."""
    queues = []
    for number in MONTHS:
        final = month(number, NAMES, seed=chance.random())
        drafts = [
            without(final, *chance.sample(NAMES, 2)),
            corrected(final, chance.choice(NAMES), chance.uniform(-3, 3)),
            month(number, NAMES, seed=chance.random()),
            dict(list(final.items())[: chance.randrange(13, 24)]),
            final,
        ]
        queues.append([(number, rows) for rows in (*chance.sample(drafts, 2), final)])
    while queues := [queue for queue in queues if queue]:
        yield chance.choice(queues).pop(0)


def community(folder, chance):
    village = Village(folder, solution=chance.choice(["shapley", "core", "pro_rata"]))
    village.toml["billing"] = {"fee_per_month": 2, "fee_per_local_kwh": 0.01, "vat": 0.2}
    village.change(date(2025, 3, 10), solution=chance.choice(["nucleolus", "core"]), vat=0.1)
    for name in NAMES:
        village.member(name, from_=date(2025, 1, 1))
    village.member("b", from_=date(2025, 2, 10))
    village.member("e", until=date(2025, 3, 14))
    return village


def close(out, period, folder):
    status, _, errors = command("invoice", out, "--period", period, "--out", folder, "--force")
    assert status == 0 or "nothing to correct" in errors, errors
    return [] if status else [folder]


@pytest.mark.parametrize("seed", SEEDS)
def test_invoices_add_up_to_a_clean_run_of_the_final_data(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(InvoicePdf, "render", lambda pdf: b"")
    chance = random.Random(seed)
    village, keeps_old_files = community(tmp_path, chance), seed % 2
    final, folders, open_months = {}, [], list(MONTHS)
    for number, rows in deliveries(chance):
        final[f"m{number}"] = rows
        (village.put if keeps_old_files else village.only)(**{f"m{number}": rows})
        status, _, errors = command("simulate", village.save(), "--out", village.out)
        if status:
            assert "--revise" in errors
            village.revise()
        if number in open_months and chance.random() < 0.5:
            open_months.remove(number)
            folders += close(village.out, f"2025-0{number}", tmp_path / str(number))
    for number in (*open_months, 5):
        folders += close(village.out, f"2025-0{number}", tmp_path / str(number))

    village.assert_as_clean(**final)
    clean = village.clean()
    tidy = [close(clean, f"2025-0{number}", tmp_path / f"tidy-{number}")[0] for number in MONTHS]
    assert_invoices_agree(invoiced(folders), invoiced(tidy))
