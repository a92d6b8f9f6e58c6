"""Geographic formats."""
