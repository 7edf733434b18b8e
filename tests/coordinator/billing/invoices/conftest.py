import pytest

from fairtick.coordinator.audit import AuditResult
from fairtick.coordinator.billing.invoices.pdf import InvoicePdf
from fairtick.coordinator.billing.invoices.typesetting import Typesetter
from tests.coordinator.billing.invoices.community import Community


@pytest.fixture
def community(tmp_path):
    return Community(tmp_path)


@pytest.fixture
def figures_only(monkeypatch):
    """No audit and no typesetting, which take most of the time."""
    monkeypatch.setattr(
        "fairtick.deploy.commands.invoice.audit_ledger", lambda *_, only: AuditResult()
    )
    monkeypatch.setattr(InvoicePdf, "render", lambda pdf: pdf._title.encode())


@pytest.fixture
def printed(monkeypatch):
    """The words of each paragraph that has been set, as reportlab read them."""
    paragraphs, set_text = [], Typesetter.text

    def text(*arguments, **options):
        paragraph = set_text(*arguments, **options)
        paragraphs.append(paragraph.getPlainText())
        return paragraph

    monkeypatch.setattr(Typesetter, "text", text)
    return paragraphs
