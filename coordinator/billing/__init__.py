"""What people read from a ledger: the export, bills, explanations and the report."""
