"""Solution concepts, as pure functions of arrays."""
