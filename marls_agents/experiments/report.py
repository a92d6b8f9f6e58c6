"""The released path of `marls_agents.experiments.analysis.report`."""

from marls_agents.experiments.analysis.report import *  # noqa: F403
