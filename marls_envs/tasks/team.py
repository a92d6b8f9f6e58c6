"""The released path of `marls_envs.tasks.building.team`."""

from marls_envs.tasks.building.team import horizon_of, team_size

__all__ = ["horizon_of", "team_size"]
