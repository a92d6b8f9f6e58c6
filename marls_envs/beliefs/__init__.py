"""Filters: what each agent can know of a hidden state from what has been sensed."""
