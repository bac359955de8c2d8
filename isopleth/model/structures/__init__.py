"""Gaussian distributions of unit scale over sites or steps. Each term is made of products of these."""
