"""Find the cells and columns that would mislead the search."""
