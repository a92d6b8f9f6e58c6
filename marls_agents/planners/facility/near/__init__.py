"""Sites and points from coordinates, where only the pairs that are near are ever looked at."""
