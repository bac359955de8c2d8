"""isopleth beside CmdStan, PyMC with nutpie and NumPyro's NUTS, on the same cores, models and priors."""
