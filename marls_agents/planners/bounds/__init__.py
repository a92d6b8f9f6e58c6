"""Upper bounds on the best joint policy."""
