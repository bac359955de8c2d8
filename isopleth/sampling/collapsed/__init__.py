"""A Gaussian response at many sites, with the field integrated out. What is left can be tabulated."""
