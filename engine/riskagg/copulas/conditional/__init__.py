"""Drawing from a copula given that some factors lie in a range, or at a point."""
