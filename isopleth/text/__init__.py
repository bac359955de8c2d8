"""Values from the text that people write, and the phrases in which messages name them."""
