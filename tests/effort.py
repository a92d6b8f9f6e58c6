"""How many examples a property test draws."""

from hypothesis import settings

USUAL_EXAMPLES = 40


def examples(count):
    """Draw `count` examples, or the share of them that the profile asks for."""
    return settings(max_examples=max(count * settings.default.max_examples // USUAL_EXAMPLES, 3))
