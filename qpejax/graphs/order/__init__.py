"""FICO, its leaf criteria, and orders that a user gives."""
