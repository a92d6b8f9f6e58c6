"""Learning to act when the transitions are unknown."""
