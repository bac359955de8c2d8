"""The database, which is the only record of a fit: its place in the queue, its lease and its results."""
