"""isopleth beside PyMC with nutpie and NumPyro's NUTS, on the same cores, models and priors."""
