"""The clock and the books."""
