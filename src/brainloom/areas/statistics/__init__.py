"""`statistics`: one linear model for every measure and contrast."""
