"""The largest problems that marls accepts, checked before anything is allocated.

- A problem may have 4,000,000 states, 10,000 agents, 100,000 steps and 5,000,000 items or tiles.
- A map may have 100,000,000 pixels before coarsening, and a raster of targets 25,000,000. A GeoTIFF may have
  1,000,000,000, and is merged as it is read if over 2,000,000 are above 0.
- A table or a layer may have 10,000,000 rows, and a network 4,000,000 junctions.
- An input must be an ordinary file, and not a pipe. It may take 1 GB once unpacked; or 4 GB of GraphML, 100
  MB of KML, or 2 MB of YAML.
- A job may take half of the machine's memory, or as many gigabytes as `MARLS_MEMORY_GB` says.
"""

from __future__ import annotations

import numbers
import os

from marls_envs.common.spelling import option

MAX_STATES = 4_000_000
MAX_AGENTS = 10_000
MAX_HORIZON = 100_000
MAX_ITEMS = 5_000_000

USUAL_RISK = 0.01
"""The greatest chance that an agent may miss its end, unless the user sets another."""


class TooLargeError(ValueError):
    """The problem is past a stated limit, or would not fit in memory."""


def checked_count(value: object, name: str, most: int, advice: str = "", least: int = 1) -> int:
    """`value` as a whole number in `least..most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    count = int(value)
    if count < least:
        raise ValueError(f"{name} must be at least {least}, not {count}")
    if count > most:
        raise TooLargeError(f"{name} is {count:,}, and the limit is {most:,}" + (advice and f": {advice}"))
    return count


def memory_budget() -> float:
    """Bytes that one job may use: `MARLS_MEMORY_GB`, or else half of this machine's memory."""
    setting = os.environ.get("MARLS_MEMORY_GB")
    if setting:
        try:
            return float(setting) * 1e9
        except ValueError:
            raise ValueError(f"MARLS_MEMORY_GB must be a number, not {setting!r}") from None
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2
    except (AttributeError, OSError, ValueError):
        return 8e9


def check_memory(needed: float, what: str, advice: str) -> None:
    """Refuse work that is estimated to need more bytes than the budget."""
    budget = memory_budget()
    if needed > budget:
        raise TooLargeError(
            f"{what} would need about {needed / 1e9:,.1f} GB, and the budget is {budget / 1e9:,.1f} GB: "
            f"{advice}, or raise MARLS_MEMORY_GB"
        )


def shrinking_advice() -> str:
    return f"lower {option('horizon')} or {option('agents')}, or raise {option('cell_size')}"


def check_problem_size(
    n_agents: object, horizon: object, n_states: int, n_items: int = 1, once: bool = False
) -> None:
    """Refuse a problem whose plan (K, H, S) and working tables would not fit.

    Items that pay `once` can be planned for without the tables, so whatever needs them checks for itself.
    """
    agents = checked_count(n_agents, "the number of agents", MAX_AGENTS, f"lower {option('agents')}")
    steps = checked_count(horizon, "the horizon", MAX_HORIZON, f"lower {option('horizon')}")
    checked_count(n_states, "the number of states", MAX_STATES, f"raise {option('cell_size')}")
    checked_count(n_items, "the number of items", MAX_ITEMS, "merge nearby points")
    if once:
        _check_planning(steps * n_states * (1.25 * agents + 4), agents, steps, n_states, n_items)
    else:
        check_working_tables(agents, steps, n_states, n_items)


def check_working_tables(n_agents: int, horizon: int, n_states: int, n_items: int) -> None:
    """Refuse work that keeps several plans (K, H, S), and tables of (H, S) and (H, M)."""
    needed = horizon * (n_states * (3.0 * n_agents + 48) + 64.0 * n_items)
    _check_planning(needed, n_agents, horizon, n_states, n_items)


def _check_planning(needed: float, agents: int, steps: int, n_states: int, n_items: int) -> None:
    what = f"planning {agents:,} agents for {steps:,} steps over {n_states:,} states and {n_items:,} items"
    check_memory(needed, what, shrinking_advice())
