"""The thin coordinator. It knows a source of samples, the peers and a ledger.

Start with `machine`, which holds the states of a tick.
"""
