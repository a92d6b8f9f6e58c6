"""Closed-loop controllers, and their scoring."""
