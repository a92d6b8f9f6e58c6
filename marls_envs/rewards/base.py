"""The released path of what is in `marls_envs.model.reward`."""

from marls_envs.model.reward import DetectionModel, Dual, Marginals, Reward, Sites, Sizes

__all__ = ["DetectionModel", "Dual", "Marginals", "Reward", "Sites", "Sizes"]
