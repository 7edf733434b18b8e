"""Holding today's market file and data against a ledger, and revising what differs."""
