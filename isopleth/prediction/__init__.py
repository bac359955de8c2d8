"""From a posterior to answers at places, in NumPy alone."""
