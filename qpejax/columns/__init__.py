"""What type a column has: its kind, atoms, lattice and outliers. Every model starts from this."""
