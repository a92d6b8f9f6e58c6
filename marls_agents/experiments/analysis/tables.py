"""A comparison as tables for people."""

from __future__ import annotations

import math
import re
from collections import Counter
from itertools import groupby, pairwise

from marls_agents.experiments.analysis.rows import LEVELS, ComparisonRow, Milestone, RunResults
from marls_agents.experiments.running.compared_task import set_name
from marls_agents.experiments.running.methods import GIVEN
from marls_agents.experiments.running.policy_evaluation import share_text
from marls_agents.experiments.statistics import LEAST_SEEDS, Estimate
from marls_envs.common.number_format import figure, percent
from marls_envs.common.spelling import option
from marls_envs.common.wording import aligned, counted, listed, printable

Table = list[list[str]]
"""The headings, and then the cells of each row."""

_WIDTH, _ENOUGH_SEEDS = 110, 10
_LEAST_LEAD = 0.0005  # any less would read as 0.0 points
ALL_TASKS = "all tasks"
_RULE_LEGEND = [
    "Home is the least chance of any agent, in any run, to be back in time. Meetings are per episode.",
    "The upper bound is only for policies that keep the rules, so a method that broke one has no share.",
]
_SET_LEGEND = [
    "On unseen instances, a run counts with its mean share of each instance's own bound or GPO.",
    "Intervals then cover instances as well as seeds, and our methods that do not learn need only one run.",
]
_MARKUP = re.compile(r"[|\\<`*]|(?<=\])\(")


def table(result: RunResults) -> Table:
    """The main table, with a row for each of `result.rows()`. Columns on rules come only with rules."""
    rules = ["home", "meetings"] if result.has_rules() else []
    headings = ["task", "method", "given", "runs", "episodes", "value", *rules, "of bound [95% CI]", "of GPO"]
    headings += [f"to {level}% of GPO" for level in LEVELS]
    return [headings, *([cells[heading] for heading in headings] for cells in map(_cells, result.rows()))]


def scores_first(cells: Table) -> Table:
    """The main table, with the share of the bound next to the method's name."""
    at = cells[0].index("of bound [95% CI]")
    return [[*row[:2], row[at], *row[2:at], *row[at + 1 :]] for row in cells]


def given_last(cells: Table) -> Table:
    """The overview, with the scores next to the method's name."""
    return [[name, *scores, given] for name, given, *scores in cells]


def _cells(row: ComparisonRow) -> dict[str, str]:
    """A row's text, by heading."""
    return {
        "task": row.task or ALL_TASKS,
        "method": row.method,
        "given": row.given,
        "runs": str(row.runs),
        "episodes": f"{row.episodes:,}" if row.episodes else "",
        "value": figure(row.value.centre) if row.value else "",
        "home": "" if row.home_chance is None else percent(row.home_chance, math.floor),
        "meetings": "" if row.meetings is None else figure(row.meetings),
        "of bound [95% CI]": _bound_cell(row),
        "of GPO": percent(row.share_of_gpo.centre, decimals=1) if row.share_of_gpo else "",
        **{f"to {level}% of GPO": _reach_cell(row.reach.get(level), row.runs) for level in LEVELS},
    }


def _bound_cell(row: ComparisonRow) -> str:
    if row.broke_rules:
        return f"broke a rule in {row.broke_rules} of {counted(row.runs, 'run')}"
    return _share_of_bound(row) + _ends(row.share_of_bound, 1) if row.share_of_bound else ""


def _share_of_bound(row: ComparisonRow) -> str:
    """The share, with its error if it is above 100%, where only simulation noise can put it."""
    assert row.share_of_bound is not None
    share = row.share_of_bound.centre
    return share_text(share, (row.share_stderr or 0.0) if share > 1 else 0.0)


def _ends(found: Estimate, decimals: int) -> str:
    if not found.has_interval:
        return ""
    return " [{}, {}]".format(*(percent(end, decimals=decimals)[:-1] for end in found[1:]))


def _chance(found: Estimate | None) -> str:
    """A probability that is exact, or has an interval. From a few seeds it is often 0 or 100%."""
    if found is None or not found.has_interval:
        return ""
    return percent(found.centre, decimals=0) + (_ends(found, 0) if found.low < found.high else "")


def _ranked(rows: list[ComparisonRow], task: str | None) -> list[ComparisonRow]:
    """Those on `task` that have a share, best first."""
    shares = [(row.share_of_bound.centre, row) for row in rows if row.task == task and row.share_of_bound]
    return [row for _, row in sorted(shares, key=lambda each: -each[0])]


def _next_best(result: RunResults, rows: list[ComparisonRow], task: str | None) -> dict[str, str]:
    """By method: the next best, and the probability of beating it."""
    return {
        method: f"{rival} {chance}"
        for method, rival in pairwise(row.method for row in _ranked(rows, task))
        if (chance := _chance(result.probability(method, rival, task)))
    }


def probability_tables(result: RunResults) -> dict[str, Table]:
    """By title: the probability that the method of a row beats that of a column."""
    tables, rows = {}, result.rows()
    for task in dict.fromkeys(row.task for row in rows):
        methods = [row.method for row in _ranked(rows, task)]
        body = [
            [one, *(_chance(result.probability(one, rival, task)) for rival in methods)] for one in methods
        ]
        if any(any(row[1:]) for row in body):
            tables[task or ALL_TASKS] = [["method", *methods], *body]
    return tables


def overview(result: RunResults) -> Table:
    """Shares of the bound, with a row for each method and a column for each task; then the budgets."""
    rows = {(row.task, row.method): row for row in result.rows() if row.task is not None}
    budgets = {}
    for task in result.tasks:
        counts = Counter(row.episodes for row in rows.values() if row.task == task and row.episodes)
        budgets[task] = max(counts, key=lambda budget: (counts[budget], budget), default=0)
    failed = {run[:2] for run in result.failures}

    def cell(task: str, method: str, own_budget: int) -> str:
        if (row := rows.get((task, method))) is None:
            return "failed" if (task, method) in failed else "-"
        text, remarks = _bound_cell(row) or "no bound", []
        if row.episodes not in (0, own_budget or budgets[task]):
            remarks.append(f"{row.episodes:,} ep")
        if (task, method) in failed:
            remarks.append("some runs failed")
        return f"{text} ({', '.join(remarks)})" if remarks else text

    cells = [["method", "given", *result.tasks]]
    for method in result.methods:
        own = {task: row for (task, label), row in rows.items() if label == method}
        played = {row.episodes for row in own.values()}
        usual = all(row.episodes == budgets[task] for task, row in own.items())
        budget = 0 if usual or len(played) > 1 else played.pop()
        name = f"{method} ({counted(budget, 'episode')})" if budget else method
        given = ", ".join(dict.fromkeys(row.given for row in own.values()))
        cells.append([name, given, *(cell(task, method, budget) for task in result.tasks)])
    if any(budgets.values()):
        usual_budgets = [f"{budget:,}" if budget else "-" for budget in budgets.values()]
        cells.append(["episodes of learning", "", *usual_budgets])
    return cells


def as_text(result: RunResults) -> str:
    """The terminal's output. It has a table for each task, which is narrower than one with their names."""
    headings, *cells = table(result)
    lines, rows = [], result.rows()
    for task, own in groupby(zip(rows, cells, strict=True), lambda each: each[0].task):
        block = [headings[1:], *(each[1:] for _, each in own)]
        filled = [column for column in zip(*block, strict=True) if any(column[1:])]
        lines += [printable(_title(result, task)), *aligned(list(zip(*filled, strict=True)), left=(0, 1))]
        wins = [f"{method} beats {rival}" for method, rival in _next_best(result, rows, task).items()]
        lines += [*_flowed(wins), ""]
    if rows:
        lines += legend(result)
    if result.failures:
        lines.append(f"{counted(len(result.failures), 'run')} failed.")
    return "\n".join(lines)


def _title(result: RunResults, task: str | None) -> str:
    if task is None or (reference := result.references.get(task)) is None:
        return task or ALL_TASKS
    title = f"{task}: GPO {figure(reference.gpo)}, upper bound {figure(reference.upper_bound, math.ceil)}"
    if scored := result.sets.get(task):
        title += f", as means over {counted(len(scored), 'unseen instance')} ({set_name(scored)})"
    return title


def _flowed(phrases: list[str]) -> list[str]:
    """The phrases as lines that break only between them."""
    lines: list[str] = []
    for phrase in map(printable, phrases):
        if lines and len(lines[-1]) + len(phrase) + 2 <= _WIDTH:
            lines[-1] += f"; {phrase}"
        else:
            lines.append(f"  {phrase}")
    return lines


def as_markdown(result: RunResults) -> str:
    headings, *cells = table(result)
    rows = result.rows()
    wins = {task: _next_best(result, rows, task) for task in {row.task for row in rows}}
    body = ([*own, wins[row.task].get(row.method, "")] for row, own in zip(rows, cells, strict=True))
    return markdown([[*headings, "beats the next best"], *body])


def markdown(cells: Table) -> str:
    rows = [cells[0], ["---"] * len(cells[0]), *cells[1:]]
    return "\n".join(
        "| " + " | ".join(_MARKUP.sub(r"\\\g<0>", printable(cell)) for cell in row) + " |" for row in rows
    )


def _reach_cell(reach: Milestone | None, runs: int) -> str:
    if reach is None:
        return ""
    if reach.episodes is None or reach.seconds is None:
        return f"{reach.seeds} of {runs} runs"
    seconds = f"{reach.seconds:,.0f}" if reach.seconds >= 10 else f"{reach.seconds:.2g}"
    cost = f"{reach.episodes:,.0f} ep, {seconds} s"
    return cost if reach.seeds == runs else f"{cost} ({reach.seeds} of {runs})"


def legend(result: RunResults) -> list[str]:
    """How to read the table."""
    kinds = {run.given for runs in result.runs.values() for run in runs.values()}
    given = "; ".join(f"{kind} = {meaning}" for kind, meaning in GIVEN.items() if kind in kinds)
    lines = [
        f"Values and shares are interquartile means over the seeds; intervals need {LEAST_SEEDS} seeds.",
        "Episodes (ep) and wall seconds to a share of GPO are medians, given if most runs got there.",
        "That one method beats another is the chance that a run of it ends higher, with a 95% interval.",
        f"Given: {given}.",
        *few_seeds(result),
    ]
    if result.has_rules():
        lines += _RULE_LEGEND
    if result.sets:
        lines += _SET_LEGEND
    left_out = {method for _, method in result.unsuited}
    if unsuited := [method for method in result.methods if method in left_out]:
        lines.append(f"Learners of one fixed problem are not run on unseen instances: {listed(unsuited)}.")
    for label in dict.fromkeys(method for _, method in result.from_suite):
        limits = sorted({limit for (_, method), limit in result.from_suite.items() if method == label})
        seconds = " or ".join(f"{each:g}" for each in limits)
        lines.append(
            f"The values of {label} are the suite's, from {seconds} s of search on each instance: "
            f"{option('redo')} runs it afresh."
        )
    return lines


def few_seeds(result: RunResults) -> list[str]:
    """A warning, if a learner has an interval from fewer seeds than Gorsane et al. (2022) ask for."""
    counts = [
        len(runs) for runs in result.runs.values() if any(run.curve[-1].episodes for run in runs.values())
    ]
    if not any(LEAST_SEEDS <= count < _ENOUGH_SEEDS for count in counts):
        return []
    return [f"With fewer than {_ENOUGH_SEEDS} seeds, a learner's interval can be too narrow."]


def headline(result: RunResults) -> str:
    """The leading method overall and any that tie with it; then, on a second line, its lead and the rest."""
    task = result.tasks[0] if len(result.tasks) == 1 else None
    rows = [row for row in result.rows() if row.task == task]
    ranked, breakers = _ranked(rows, task), [row.method for row in rows if row.broke_rules]
    if not ranked:
        return "No method finished every task" + (" within the rules" if breakers else "")
    best, learner = ranked[0], next((row for row in ranked if row.episodes), None)
    tied = [row for row in ranked if _lead(best, row) < _LEAST_LEAD]
    names, remarks = _named([row.method for row in tied]), []
    text = f"{names} {'tie at' if len(tied) > 1 else 'earns'} {_share_of_bound(best)} of the upper bound"
    text += (
        ""
        if {row.method for row in rows} >= set(result.methods)
        else ", of the methods that ran on every task"
    )
    if runner_up := next((row for row in ranked if row not in tied), None):
        chance = result.probability(best.method, runner_up.method, task)
        seconds = [row.method for row in ranked if row not in tied and _lead(runner_up, row) < _LEAST_LEAD]
        lead = f"{100 * _lead(best, runner_up):.1f} points ahead of {_named(seconds)}"
        remarks.append(f"That is {lead}, {_how_sure(chance, best.method)}.")
    if learner and learner not in tied:
        remarks.append(f"The best learner, {learner.method}, earns {_share_of_bound(learner)}.")
    if breakers:
        remarks.append(f"{listed(breakers, 3)} broke a rule.")
    return f"{text}\n{' '.join(remarks)}".rstrip()


def _named(methods: list[str]) -> str:
    return f"{', '.join(methods[:-1])} and {methods[-1]}" if len(methods) > 1 else methods[0]


def _lead(one: ComparisonRow, other: ComparisonRow) -> float:
    assert one.share_of_bound and other.share_of_bound
    return one.share_of_bound.centre - other.share_of_bound.centre


def _how_sure(chance: Estimate | None, method: str) -> str:
    if chance is None or not chance.has_interval:
        return "from too few seeds to say how sure that is"
    if chance.low == chance.high:
        return "whatever the seed"
    verdict = (
        "a clear lead"
        if chance.low > 0.5
        else "which may be chance"
        if chance.high > 0.5
        else "but only on average"
    )
    return f"{verdict}: a run of {method} ends higher {_chance(chance)} of the time"


def failure_lines(result: RunResults) -> list[str]:
    """One for each cause of failure of a method on a task."""
    seeds: dict[tuple[str, str, str], list[str]] = {}
    for (task, method, seed), failure in result.failures.items():
        seeds.setdefault((task, method, failure.cause), []).append(str(seed))
    return [
        f"{method} failed on {task} (seed {', '.join(which)}): {cause}"
        for (task, method, cause), which in seeds.items()
    ]
