"""Conventions that every estimator shares. Internal: `qpejax` exports what is public."""
