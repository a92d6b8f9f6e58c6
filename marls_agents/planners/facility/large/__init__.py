"""The search for sites where there is no table of all pairs."""
