"""What a solver returns: the `Result` protocol that outputs read, and `Plan`, which meets it."""
