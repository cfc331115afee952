"""Cramér-Rao bounds: the factors of a fix, taken at the truth and inverted."""
