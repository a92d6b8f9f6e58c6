"""The released path of what now lives in `marls_envs.common.kernels`."""

from marls_envs.common.kernels import kernel

__all__ = ["kernel"]
