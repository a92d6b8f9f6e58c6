"""Surveys: vehicles that fly straight legs over ground, in continuous space and time."""
