"""Which way each edge points: Markov equivalence classes, and the confidence of each arrow."""
