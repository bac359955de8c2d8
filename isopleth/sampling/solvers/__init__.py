"""The algebra of each kind of field, behind the interface in `base`."""
