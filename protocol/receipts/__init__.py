"""The ledger's log, as the coordinator, a member and a third party all check it."""
