"""What `marls suite` gives, for either suite."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial

from marls_agents.experiments.running import suite, unseen_suite
from marls_agents.experiments.running.suite import SuiteValues
from marls_agents.experiments.running.unseen_suite import UnseenSuiteValues
from marls_agents.search import Progress
from marls_envs.common.spelling import option
from marls_envs.common.wording import quoted, suggestion

SUITES = {each.NAME: list(each.PROBLEMS) for each in (suite, unseen_suite)}
"""By a suite's name, those of its problems."""


def suite_values(
    names: Collection[str] = (),
    recompute: bool = False,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> SuiteValues | UnseenSuiteValues:
    """The values that ship with marls, or else planned afresh: of a suite, or of some of its problems.

    Without `names` it is suite-v1.
    """
    chosen = _chosen([names] if isinstance(names, str) else names or [suite.NAME])
    if time_limit is not None and not recompute:
        raise ValueError(f"{option('time_limit')} goes with {option('recompute', True)}")

    def report(index: int, done: float) -> None:
        if progress:
            progress("suite", (index + done) / len(chosen), chosen[index])

    if chosen[0] in unseen_suite.PROBLEMS:
        return UnseenSuiteValues(
            {
                name: unseen_suite.plan_set(name, time_limit, partial(report, index))
                if recompute
                else unseen_suite.stored_sets()[name]
                for index, name in enumerate(chosen)
            }
        )
    if not recompute:
        return suite.stored_values(chosen)
    references = {}
    for index, name in enumerate(chosen):
        report(index, 0)
        references[name] = suite.plan_reference(name, time_limit)
    return SuiteValues(references, time_limit)


def _chosen(names: Collection[str]) -> list[str]:
    known = [*SUITES, *suite.PROBLEMS, *unseen_suite.PROBLEMS]
    for name in set(names) - set(known):
        raise ValueError(f"the suite has no problem {quoted(name)}: {suggestion(str(name), known)}")
    fixed, unseen = (
        [each for each in problems if each in names or title in names] for title, problems in SUITES.items()
    )
    if fixed and unseen:
        raise ValueError(
            f"{fixed[0]} is in {suite.NAME}, and {unseen[0]} in {unseen_suite.NAME}: ask for one at a time"
        )
    return fixed or unseen
