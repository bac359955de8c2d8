"""Linear algebra for four chains at once, in loops that Numba compiles once for all models.

Numba is slow to import and only a job needs it, so the model imports these modules where it uses them.
"""
