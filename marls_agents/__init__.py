"""Planners, learners and baselines for marls problems."""
