"""Choosing sites in one step."""
