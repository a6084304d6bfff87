"""Linear algebra, masked statistics, ranks, splines, roots and reachability."""
