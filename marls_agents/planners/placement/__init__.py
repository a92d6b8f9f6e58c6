"""The released path of `marls_agents.planners.facility`."""
