"""From what a client sends to plain arrays: files, tables, numbers, geometry, joins and neighbours."""
