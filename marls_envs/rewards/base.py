"""The released path of what now lives in `marls_envs.model.reward`."""

from marls_envs.model.reward import Dual, Marginals, Reward, Sightings, Sites, Sizes

__all__ = ["Dual", "Marginals", "Reward", "Sightings", "Sites", "Sizes"]
