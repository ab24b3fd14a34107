"""A group's directed network."""
