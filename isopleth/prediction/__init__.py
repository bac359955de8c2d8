"""From a posterior to numbers at places, in NumPy alone. Nothing here reads a request or writes an answer."""
