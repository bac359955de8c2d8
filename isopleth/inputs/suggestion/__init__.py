"""A model to start from, chosen from the columns' names and values, with a reason for each choice."""
