"""How many examples a property test draws."""

from hypothesis import HealthCheck, settings

_USUAL = 40

settings.register_profile(
    "marls", derandomize=True, deadline=None, max_examples=_USUAL, suppress_health_check=list(HealthCheck)
)
settings.register_profile("quick", settings.get_profile("marls"), max_examples=_USUAL // 4)


def examples(count):
    """Draw `count` examples, or the share of them that the profile asks for."""
    return settings(max_examples=max(count * settings.default.max_examples // _USUAL, 3))
