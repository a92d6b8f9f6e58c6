"""The released path of `marls_envs.options.shared`."""

from marls_envs.options.shared import *  # noqa: F403
