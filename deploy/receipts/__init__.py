"""What a member does with its receipts: its statement, and holding the operator's files to them."""
