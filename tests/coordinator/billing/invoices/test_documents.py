import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
import sepaxml
import xmlschema

from tests.coordinator.billing.invoices.community import ACCOUNT, FEES, ISSUER
from tests.coordinator.billing.ledgers import HOSTILE_NAMES

SCRIPTS = ("Κοινότητα", "Пекарня", "Żółć", "Işık Ğ", "სკოლა", "Դպրոց")
BANKED = f"{FEES}{ISSUER}[members.a]\n{ACCOUNT}[members.c]\n{ACCOUNT}"


def texts(content, path):
    steps = "/".join(f"{{*}}{tag}" for tag in path.split("/"))
    return [element.text for element in ElementTree.fromstring(content).iterfind(f".//{steps}")]


def test_sepa_files_are_valid_and_hold_the_totals(community, caplog):
    name = "Пекарня & <Söhne>\x1b " + "x" * 80
    table = '[members."Пекарня & <Söhne>\\u001b ' + "x" * 80 + '"]'
    community.describe(BANKED.replace("[members.a]", table))
    community.add("06-01", "06-02", kwh={name: 10, "b": 5, "c": -15})
    community.close("2025-06")
    debits, transfers = (
        community.files()[f"2025-06-{kind}.xml"] for kind in ("direct-debits", "transfers")
    )
    for content, schema in ((debits, "pain.008.001.08"), (transfers, "pain.001.001.09")):
        xmlschema.validate(
            content.decode(), Path(sepaxml.__file__).parent / f"schemas/{schema}.xsd"
        )
    assert texts(debits, "InstdAmt") == texts(debits, "GrpHdr/CtrlSum") == ["8.64"]
    assert re.fullmatch(r"Pekarnia \+ Sohne x{50}", texts(debits, "Dbtr/Nm")[0])
    assert texts(debits, "DbtrAcct/Id/IBAN") == ["AT611904300234573201"]
    assert texts(debits, "MndtId") + texts(debits, "ReqdColltnDt") == ["M-1", "2026-01-19"]
    assert texts(transfers, "InstdAmt") + texts(transfers, "Cdtr/Nm") == ["3.24", "c"]
    assert texts(transfers, "DbtrAgt/FinInstnId/Othr/Id") == ["NOTPROVIDED"]
    assert "[members] lacks `iban`, `mandate` and `mandate_date`: b." in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("EUR", "CHF", 'needs currency = "EUR"'), ("2025-01-15", "2027-01-15", "mandate is dated")],
)
def test_no_debit_is_made_that_the_bank_would_refuse(
    community, figures_only, caplog, old, new, cause
):
    community.describe(BANKED.replace(old, new))
    community.add("06-01")
    community.close("2025-06")
    assert cause in caplog.text and not list(community.out.glob("*.xml"))


def test_running_again_gives_the_same_bytes_whatever_has_changed(community):
    community.describe(BANKED)
    community.add("06-01")
    community.close("2025-06")
    first = community.files()
    shutil.rmtree(community.out)
    community.add("06-01", kwh={"a": 1, "c": -1}, reason="corrected")
    with community.books(renames=[("a", "z")]):
        community.market.unlink()
    community.close("2025-06", "--date", "2026-02-02")
    assert community.files() == first and len(first) == 5


def test_an_invoice_says_what_its_figures_are(community, printed):
    community.describe(BANKED)
    community.add("06-01", status="provisional")
    community.add("07-01", "07-02")
    community.close("2025-06", "--force")
    with community.books(synthetic=True):
        printed.clear()
    community.add("06-01", kwh={"a": 20, "b": 5, "c": -25}, reason="<b>a misread meter")
    community.close("2025-07")
    for phrase in (
        "Invoice 4",
        "Credit note 6",
        "Adjustment for June 2025",
        "<b>a misread meter",
        "20.000 kWh",
        "VAT at 20% on 9.30",
        "We will collect 11.16 EUR from your account ending in 3201 by SEPA direct debit on "
        "19 January 2026.",
        "Please pay 6.12 EUR by 19 January 2026, quoting “Invoice 5”.",
        "Your saving, before fees and VAT: 2.00 EUR.",
        "Not billed, since no member has data: 696 hours of this period.",
        "Made from synthetic data, not from real readings.",
    ):
        assert phrase in printed


def test_any_name_stays_text_and_has_a_file_of_its_own(community, printed, caplog):
    names = [*HOSTILE_NAMES, "../x", "..\\X", "W" * 200, "学校"]
    community.add("06-01", kwh=dict.fromkeys(names, 1) | {"c": -9})
    community.close("2025-06")
    assert len(list(community.out.glob("*.pdf"))) == len(names) + 1
    assert set(HOSTILE_NAMES[:4]) <= set(printed)
    assert community.rows()[2]["member"] == "'=1+1"
    assert re.findall("cannot print these properly: (.*)", caplog.text) == [
        "学 (U+5B66) and 校 (U+6821)."
    ]


def test_european_scripts_print(community, caplog):
    community.add("06-01", kwh={" ".join(SCRIPTS): 0})
    community.close("2025-06")
    assert "cannot print" not in caplog.text
    if shutil.which("pdftotext"):
        command = ["pdftotext", "-enc", "UTF-8", next(community.out.glob("*.pdf")), "-"]
        text = " ".join(subprocess.check_output(command).decode().split())
        assert " ".join(SCRIPTS) in text


def test_a_preview_is_marked_and_leaves_no_trace(community, printed):
    community.describe(BANKED)
    community.add("06-01")
    community.close("2025-06", "--preview")
    assert community.records() == [] and not list(community.out.glob("*.xml"))
    assert {row["number"] for row in community.rows()} == {"preview"}
    assert sum(text.startswith("PREVIEW") for text in printed) == 3 and "Invoice 1" not in printed
    community.close("2025-06")
    assert not [path for path in community.out.rglob("*") if "preview" in path.name]


def test_other_documents_are_moved_aside_and_the_users_own_are_kept(community, figures_only):
    community.describe(BANKED)
    community.add("06-01", "07-01")
    community.close("2025-06")
    (community.out / "invoices.csv").write_text("with who has paid")
    (community.out / "minutes.pdf").write_text("the user's")
    june = community.files()
    community.close("2025-07")
    assert not list(community.out.glob("2025-06*"))
    assert community.files()["minutes.pdf"] == june.pop("minutes.pdf")
    assert {path.name: path.read_bytes() for path in community.out.glob("earlier/1/*")} == june


def test_an_out_that_is_no_folder_closes_nothing(community, figures_only):
    community.add("06-01")
    community.out.touch()
    assert "--out must be a folder" in community.refusal("2025-06")
