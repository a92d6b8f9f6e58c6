"""Keeping agents apart: what one of them risks by each action, given where the others go."""
