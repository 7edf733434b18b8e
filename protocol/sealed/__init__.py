"""Sealed markets: each peer has its own row, and learns only sums over the whole market."""
