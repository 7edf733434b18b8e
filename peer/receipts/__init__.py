"""A member's receipts: fetching them, keeping them, and comparing heads with neighbours."""
