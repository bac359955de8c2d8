"""A fit as one HTML file, for people who will not see the service."""
