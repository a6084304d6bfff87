"""Turn columns of any type into arrays of numbers."""
