"""The coordinator's side of receipts: the log's entries, and handing them to members."""
