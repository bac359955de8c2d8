"""One look at a table as a whole, for rows that can be read but would be fitted wrongly. It starts in `screen`."""
