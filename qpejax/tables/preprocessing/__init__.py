"""From named columns to arrays."""
