"""Invoices: `closing` draws up a period's record, and `documents` are made from that alone."""
