"""Whole walks, for rewards that pay for each item once."""
