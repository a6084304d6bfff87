"""Detect rows that depend on each other, and estimate their effective sample size."""
