"""One module for each command of `fairtick`."""
