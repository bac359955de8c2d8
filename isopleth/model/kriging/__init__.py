"""A `gp` at new places, given its draws at the nodes of the fit."""
