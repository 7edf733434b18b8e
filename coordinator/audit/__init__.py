"""A second opinion on a ledger: every tick solved again, and every peer's word checked."""

from .central import central_payoffs
from .findings import AuditResult, Finding, TickError
from .trusted_code import ledger_game
from .verdict import audit_ledger

__all__ = ["AuditResult", "Finding", "TickError", "audit_ledger", "central_payoffs", "ledger_game"]
