"""Which responder serves a reward: decided by what the reward offers, never by its type."""

from __future__ import annotations

import numpy as np

from marls_agents.dp import sweeps
from marls_agents.planners.best_response.cumulative import CumulativeResponder
from marls_agents.planners.best_response.responders import Responder, StepwiseResponder
from marls_agents.planners.best_response.sampled import SampledMarginals
from marls_envs import TeamMDP


def exact_responder(mdp: TeamMDP, floor: float = sweeps.NEGLIGIBLE) -> Responder | None:
    """A responder whose values are exact, but for chances below `floor`, if the reward allows one."""
    if (detections := mdp.reward.detection_model()) is not None:
        return CumulativeResponder(mdp, detections, floor)
    marginals = mdp.reward.marginals(floor)
    return None if marginals is None else StepwiseResponder(mdp, marginals, floor)


def default_responder(mdp: TeamMDP, rng: np.random.Generator, floor: float = sweeps.NEGLIGIBLE) -> Responder:
    """Exact where the reward allows, and otherwise sampled."""
    if (responder := exact_responder(mdp, floor)) is not None:
        return responder
    if mdp.reward.new_memory(1) is not None:
        raise ValueError("a reward with memory can be planned for only if it has sightings()")
    return StepwiseResponder(mdp, SampledMarginals(mdp.reward, mdp.reward.default_samples, rng))
