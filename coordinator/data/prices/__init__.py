"""The grid's tariffs and members' own prices, and the files that hold them."""
