"""Weighted probabilistic coverage, paid at every step or once."""
