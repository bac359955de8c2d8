"""The tuned sampler's algebra for a sum of terms.

All effects and coefficients form one vector u with a sparse precision, which is factored at each step. The model's
shape is data to a few Numba loops, and JAX sees only the family's likelihood, so a new shape compiles next to nothing.
Four chains move together, along the last axis of every array.
"""
