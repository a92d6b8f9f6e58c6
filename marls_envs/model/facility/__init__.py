"""Facility location: what it costs to serve demand points from sites."""
