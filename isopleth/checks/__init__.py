"""Evidence for and against a fit: how well it predicts rows that it has not seen."""
