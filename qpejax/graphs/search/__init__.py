"""The search for each column's parents."""
