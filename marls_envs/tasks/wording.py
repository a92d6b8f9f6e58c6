"""What the built-in tasks call things. `marls_envs` imports this, so that hand-built scenes find it too."""

from marls_envs.model.wording import Wording, register_wording

COVERAGE = register_wording("coverage", Wording(place="node"))
EXPLORATION = register_wording(
    "exploration",
    Wording(place="node", item="cell", value_once="cells seen", find="see", found="seen", circles=False),
)
PLACEMENT = register_wording(
    "placement", Wording(state="site", place="site", item="demand point", covered="covered", numbered=True)
)
