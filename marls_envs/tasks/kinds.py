"""The released path of `marls_envs.options.types`."""

from marls_envs.options.types import *  # noqa: F403
