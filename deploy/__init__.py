"""Ways to run a market."""
