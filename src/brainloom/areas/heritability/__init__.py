"""How much of the variation in any trait is genetic."""
