"""Where rows come from, and when a tick is complete."""
