"""One member: its trackers, its state machine and its asyncio shell."""
