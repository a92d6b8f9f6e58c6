"""Whole jobs on a problem with a hidden state, from the problem to its result."""
