"""Readers of uploaded files, one a format. `detect` chooses among them."""
