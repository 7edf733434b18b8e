"""The market file: its keys, and opening the game and data that it names."""
