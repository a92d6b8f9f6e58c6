"""Problems drawn by seed."""

from __future__ import annotations

from marls_envs import TeamMDP, make_mdp


def open_grid(size: int, n_agents: int, horizon: int, n_targets: int, seed: int, **options: object) -> TeamMDP:
    """Fixed clustered targets, slip 0.1, detection 0.9 within size / 12, and one depot.

    The depot is in the middle for even seeds and in a corner for odd ones.
    """
    settings = {"radius": size / 12, "starts": (0, 0) if seed % 2 else None, "moving": False, "no_fly": 0, **options}
    sizes = {"size": size, "n_agents": n_agents, "horizon": horizon, "n_targets": n_targets}
    return make_mdp("DroneCoverage-v0", seed=seed, **sizes, **settings)
