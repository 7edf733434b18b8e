"""How one tick's game is divided among the peers."""
