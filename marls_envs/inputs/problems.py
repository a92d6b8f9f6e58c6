"""The released path of what now lives in `marls_envs.scenarios.problem`."""

from marls_envs.scenarios.problem import Problem, build_problem

__all__ = ["Problem", "build_problem"]
