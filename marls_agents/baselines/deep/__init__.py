"""The baselines that need torch."""
