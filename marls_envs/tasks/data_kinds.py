"""The released path of `marls_envs.options.data_types`."""

from marls_envs.options.data_types import *  # noqa: F403
