"""`verify` finds what was changed, and raises no alarm over what honestly differs."""

import csv
import re
import shutil
from datetime import datetime

import openpyxl
import pytest

from tests.coordinator.billing.invoices.community import Community
from tests.coordinator.billing.ledgers import Books, command, homes, market
from tests.coordinator.revision.village import corrected, month
from tests.receipts.member import edit, shift, sql, verify, write_bills
from tests.receipts.post import fetch


@pytest.fixture
def receipts(village):
    return village.folder / "a"


def bills(village, *flags):
    return write_bills(village.out, village.folder / "bills.csv", *flags)


def invoice(village, period, *flags):
    out = village.folder / period
    status, _, errors = command("invoice", village.out, "--period", period, "--out", out, *flags)
    assert status == 0, errors
    return out / "invoices.csv"


def revise(village, by=1.5):
    village.put(jan=corrected(month(1), "a", by))
    village.revise()


FORGED = """
DROP TRIGGER final_is_final;
INSERT INTO settlements SELECT tick, 1, version, status, value, error_estimate, epsilon, shift,
    spread, missing, note, facts, latency_s FROM settlements WHERE tick = 3;
INSERT INTO payoffs SELECT tick, 1, position, member, payoff, NULL FROM payoffs WHERE tick = 3;
"""


@pytest.mark.parametrize(
    ("script", "found"),
    [
        (shift(3, "a", "b"), r"tick 3 \(2025-01-15 12:15\): .*payoff is(.|\n)*pay 0.250 more"),
        (shift(3, "b", "c"), "but others' are not"),
        (shift(3, "a", "nobody"), "do not add up"),
        ("UPDATE payoffs SET payoff = 'lots' WHERE tick = 3", "tick 3 .*cannot be read"),
        ("UPDATE payoffs SET payoff = 1e999 WHERE tick = 3", "tick 3 .*payoff is blank"),
        ("UPDATE samples SET time_us = time_us + 1 WHERE tick = 3", "its time_us is"),
        ("DELETE FROM settlements WHERE tick = 3", "tick 3 .*no such settlement"),
        (shift(3, "a", "b") + "DELETE FROM log_places; DELETE FROM log_head", "tick 3"),
        (shift(3, "b", "c") + "DELETE FROM log_head", "lost its signed head"),
        (FORGED, "tick 3: the ledger has a settlement that no receipt has"),
        (FORGED + "INSERT INTO log_places VALUES (8, 3, 1, 0, NULL, NULL)", "it was final"),
    ],
)
def test_an_altered_ledger_is_found(village, receipts, script, found):
    sql(village.out, script)
    assert re.search(found, verify(receipts, village.out, 1))


def test_a_ledger_stripped_of_its_log_is_not_vouched_for(village, receipts):
    sql(village.out, shift(3, "b", "c") + "DELETE FROM log_head; DELETE FROM log_entries")
    text = verify(receipts, village.out, 0)
    assert "Agrees: your own lines in" in text
    assert "NOT shown to be the one that was signed" in text


def test_a_ledger_that_is_ahead_says_what_the_receipts_lack(village, receipts):
    village.put(mar=month(3))
    revise(village)
    text = verify(receipts, village.out / "ledger.sqlite", 0)
    assert "Not checked: 4 ticks settled after" in text
    assert re.search(r"Not checked: 1 tick settled again .* dues by 0\.\d", text)


def test_honest_rounding_never_differs(tmp_path):
    with Books(directory=tmp_path, minutes=720) as books:
        for sample in homes("abcde", days=1, minutes=30)[16:34]:
            books.settle(sample)
    fetch(tmp_path, tmp_path, *"abcde")
    path = write_bills(tmp_path, tmp_path / "bills.csv", "--by", "day")
    for name in "abcde":
        text = verify(tmp_path / name, path, 0)
        assert (text.count("Agrees"), "out of date" in text) == (9, False)


def test_one_cent_on_a_whole_amount_differs(tmp_path):
    with Books(directory=tmp_path) as books:
        books.settle(market({"a": 10, "b": -10}), payoffs=[1, 1])
    fetch(tmp_path, tmp_path, "a")
    path = write_bills(tmp_path, tmp_path / "bills.csv")
    edit(path, "a", due_to_community=0.01, amount_due=0.01, grid_alone=0.01)
    assert "due_to_community is 2.01, and 2.00 by the receipts" in verify(tmp_path / "a", path, 1)


@pytest.mark.parametrize(
    ("changes", "found"),
    [
        ({"amount_due": 0.01}, "2025-01, line 2: amount_due is"),
        ({"due_to_community": 0.02, "due_to_grid": -0.02}, "due_to_community is"),
        ({"bought_local_kwh": 1}, "bought_local_kwh is"),
        ({"ticks": 1, "payoff": 5}, "ticks is 5, and 4 by the receipts"),
    ],
)
def test_an_altered_bill_is_found(village, receipts, changes, found):
    assert found in verify(receipts, edit(bills(village, "--by", "month"), "a", **changes), 1)


def test_a_row_that_is_doubled_or_left_out_is_found(village, receipts):
    header, own, *rest = (path := bills(village, "--by", "month")).read_text().splitlines(True)
    path.write_text("".join([header, own, own, *rest]))
    assert "billed more than once" in verify(receipts, path, 1)
    path.write_text("".join([header, *rest]))
    assert "2025-01: others have a row and you have none" in verify(receipts, path, 1)


def test_bills_for_other_dates_or_from_before_a_revision_agree_and_say_so(village, receipts):
    path = bills(village, "--from", "2025-01-10", "--to", "2025-02-10")
    assert "only for 15 January 2025 to 1 February 2025" in verify(receipts, path, 0)
    assert "Agrees: line 2.\n" in verify(
        receipts, path, 0, "--from", "2025-01-10", "--to", "2025-02-10"
    )
    path = bills(village, "--by", "month")
    revise(village)
    fetch(village.folder, village.out, "a")
    text = verify(receipts, path, 0)
    assert "2025-01, line 2, but it is out of date" in text
    assert "2025-02, line 5.\n" in text


def test_receipts_that_are_behind_a_bill_do_not_pass_it(village, receipts):
    village.put(mar=month(3))
    village.run()
    text = verify(receipts, bills(village, "--by", "month"), 0)
    assert "Not checked: 2025-03, line 8: the receipts are behind it" in text
    assert "none of it could be checked" in verify(receipts, bills(village), 2)


@pytest.mark.parametrize(
    ("by", "form"),
    [
        *(("month", form) for form in ("%b-%y", "%b %Y", "%d.%m.%Y", "%m/%d/%Y", "%m/%Y", "%F")),
        *(("day", form) for form in ("%d.%m.%y", "%m/%d/%Y", "%d-%b-%y", "%F 00:00:00")),
    ],
)
def test_bills_as_a_spreadsheet_saves_them(village, receipts, by, form):
    header, *rows = csv.reader((path := bills(village, "--by", by)).read_text().splitlines())
    with path.open("w", encoding="utf-16", newline="") as file:
        writer = csv.writer(file, delimiter=";")
        writer.writerows([["Bills"], header])
        for label, *cells in rows:
            day = datetime.fromisoformat(f"{label}-01"[:10]).strftime(form)
            writer.writerow([day, *(cell.replace(".", ",") for cell in cells)])
        writer.writerow(["Total", "", "9,99"])
    assert verify(receipts, path, 0).count("Agrees") == len(rows) // 3


def test_a_workbook_that_has_made_a_number_of_the_name(tmp_path):
    with Books(directory=tmp_path) as books:
        books.settle(market({"007": 10, "=b": -10}))
    fetch(tmp_path, tmp_path, "007", "=b")
    path = write_bills(tmp_path, tmp_path / "bills.csv", "--by", "month")
    header, *rows = csv.reader(path.read_text().splitlines())
    book = openpyxl.Workbook()
    book.active.append(header)
    for _, *cells in rows:
        typed = (float(cell) if cell[-1].isdigit() else cell for cell in cells)
        book.active.append([datetime(2025, 6, 1), *typed])
    book.save(tmp_path / "bills.xlsx")
    for name in ("007", "=b"):
        assert "Agrees: 2025-06" in verify(tmp_path / name, tmp_path / "bills.xlsx", 0)


def test_a_file_that_cannot_be_read_is_named_with_its_place(village, receipts):
    sound = (path := bills(village, "--by", "day")).read_text()
    for text, cause in (
        ("time,kwh\n", "no header was found"),
        (sound.replace(",a,", ",a,lots", 1), "line 2, payoff: "),
        (sound.replace("2025-01-01", "soon", 1), "line 2, day: "),
        (sound.replace(",a,", ",anna,"), "there is no row for 'a'"),
        (re.sub(r"2025-(..)-..", r"03/\1/2025", sound), "its day or its month first"),
    ):
        path.write_text(text)
        assert re.search(f"{re.escape(str(path))}.*{cause}", verify(receipts, path, 2))


def test_invoices_agree_through_corrections_whether_or_not_the_peer_has_seen_them_closed(
    village, receipts
):
    village.toml["billing"] = {"fee_per_month": 2, "vat": 0.2}
    village.put(mar=month(3))
    village.run()
    paths = []
    for period, by in (("2025-01", 4), ("2025-02", -2), ("2025-03", None)):
        fetch(village.folder, village.out, "a")
        paths.append(invoice(village, period))
        assert "its number, fees and VAT" in verify(receipts, paths[-1], 0)
        if by:
            revise(village, by)
    fetch(village.folder, village.out, "a")
    texts = [verify(receipts, path, 0) for path in paths]
    assert ["for a later invoice to carry" in text for text in texts] == [True, False, False]
    assert "the invoices of 2025-03" in verify(receipts, village.out, 0)
    assert "fees is 3.00, and 2.00" in verify(receipts, edit(paths[0], "a", fees=1, total=1), 1)
    assert "adjustment is" in verify(receipts, edit(paths[1], "a", adjustment=0.01, total=0.01), 1)
    assert "Agrees: 2025-03" in verify(receipts, paths[2].parent, 0)
    assert "its parts come to" in verify(receipts, edit(paths[2], "a", total=0.01), 1)


@pytest.mark.parametrize("column", ["energy", "adjustment"])
def test_an_altered_invoice_is_found_before_its_closing_is_in_the_receipts(
    village, receipts, column
):
    path = edit(invoice(village, "2025-01"), "a", **{column: 0.05, "total": 0.05})
    assert f"2025-01, line 2: {column} is" in verify(receipts, path, 1)


def test_an_invoice_in_another_currency_is_found(village):
    village.toml["billing"] = {"currency": "EUR"}
    village.put(mar=month(3))
    village.run()
    path = invoice(village, "2025-01")
    fetch(village.folder, village.out, "b")
    verify(village.folder / "b", path, 0)
    path.write_text(path.read_text().replace("EUR", "GBP"))
    assert "currency is 'GBP', and EUR" in verify(village.folder / "b", path, 1)


def test_a_wrong_invoice_is_found_though_the_coordinator_signed_it(village, receipts):
    path = invoice(village, "2025-01")
    share = next(csv.DictReader(path.read_text().splitlines()))["energy"]
    wrong = f"{float(share) + 1:.2f}"
    sql(village.out, f"""UPDATE closings SET record = replace(record, '"{share}"', '"{wrong}"')""")
    fetch(village.folder, village.out, "a")
    text = verify(receipts, invoice(village, "2025-01"), 1)
    assert f"signed this invoice, but energy is {wrong}" in text


def test_a_period_closed_early_and_receipts_that_end_within_one(village, receipts):
    february = month(2)
    behind = shutil.copytree(receipts, village.folder / "behind")
    village.put(
        late={
            (time.replace(day=time.day + 5), name): kwh
            for (time, name), kwh in february.items()
            if time.day > 1
        }
    )
    first = invoice(village, "2025-02")
    village.put(mar=month(3))
    village.run()
    second = invoice(village, "2025-03")
    assert "the receipts are behind it" in verify(behind, second, 2)
    fetch(village.folder, village.out, "a")
    assert "for a later invoice to carry" in verify(receipts, first, 0)
    assert float(next(csv.DictReader(second.read_text().splitlines()))["adjustment"])
    verify(receipts, second, 0)


def test_an_invoice_forced_in_the_midst_of_a_revision_is_covered_by_the_next(tmp_path):
    community = Community(tmp_path)
    community.add("06-01", "07-01")
    community.add("06-02", kwh={"a": 7, "b": 5, "c": -15})
    community.add("06-01", kwh={"a": 1, "b": 5, "c": -15}, status=None, reason="corrected")
    community.close("2025-06", "--force")
    june = shutil.copy(community.out / "invoices.csv", tmp_path / "june.csv")
    stale = write_bills(community.run, tmp_path / "bills.csv", "--by", "month")
    with community.books() as books:
        books.settle((tick := books.tick(0)).sample, tick=tick)
    community.close("2025-07", "--force")
    fetch(tmp_path, community.run, "a")
    assert "while a revision was being settled" in verify(tmp_path / "a", june, 2)
    assert "with 1 tick unsettled" in verify(tmp_path / "a", stale, 0)
    verify(tmp_path / "a", community.out / "invoices.csv", 0)
