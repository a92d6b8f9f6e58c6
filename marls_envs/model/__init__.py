"""The team MDP, its dynamics and its geometry."""
