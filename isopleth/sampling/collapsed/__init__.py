"""A Gaussian response at many sites, with the field integrated out. Sampling on a table of what is left is nearly free."""
