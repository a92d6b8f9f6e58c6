"""Comparisons, sweeps, statistics and reports."""
