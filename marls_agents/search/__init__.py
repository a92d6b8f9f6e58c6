"""Running and stopping searches. Nothing here knows what is searched for.

anytime     `Search`, and `run`, which handles progress, Ctrl-C and the reason for stopping
bisection   `smallest_feasible`
clock       time limits
cores       jobs in threads
highs       integer programs
interrupts  putting off Ctrl-C
schedule    sharing time between raising a value and lowering its bound
"""

from marls_agents.search.anytime import Progress, Search, Stopped, run
from marls_agents.search.bisection import Bracket, smallest_feasible

__all__ = ["Bracket", "Progress", "Search", "Stopped", "run", "smallest_feasible"]
