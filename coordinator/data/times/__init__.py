"""From times as they are written to UTC, and from those to ticks."""
