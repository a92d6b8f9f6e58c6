"""Planning one agent against the rest, and local search by that step."""
