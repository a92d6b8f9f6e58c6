"""A placement in words for a manager: people, kilometres and minutes."""

from __future__ import annotations

import math

from marls_agents.results.summary import Summary, TripSummary
from marls_envs.common.number_format import Rounding, figure, percent
from marls_envs.common.wording import aligned, capitalised, counted, listed

_MOST_ROWS = 250


def trip_text(summary: Summary, length: float | None, rounding: Rounding = round) -> str:
    """To three digits, in kilometres from 1,000 m."""
    if length is None or not math.isfinite(length):
        return "-"
    unit = summary.units.scene.distance_suffix if summary.units.scene else ""
    if unit == " m" and length >= 1000:
        length, unit = length / 1000, " km"
    places = max(2 - math.floor(math.log10(length)), 0) if length > 0 else 0
    return f"{rounding(round(length * 10**places, 7)) / 10**places:,.{places}f}{unit}"


def people_text(summary: Summary, weight: float, rounding: Rounding = round) -> str:
    count = figure(rounding(weight) if summary.noun == "people" and weight >= 10 else weight, rounding)
    one = {"people": "person", "points": "point", "units of demand": "unit of demand"}
    return f"{count} {one.get(summary.noun, summary.noun) if count == '1' else summary.noun}"


def measure_text(summary: Summary, amount: float, rounding: Rounding = round) -> str:
    """An amount of the objective. A weighted distance is given as the mean trip."""
    if summary.measure == "longest trip":
        return trip_text(summary, amount, rounding)
    if summary.measure == "weighted distance":
        return trip_text(summary, amount / (summary.total_demand or 1), rounding)
    return (
        people_text(summary, amount, rounding)
        if summary.measure == "weight covered"
        else figure(amount, rounding)
    )


def trip_rows(summary: Summary) -> list[list[str]]:
    """A table of the trips, today and with the plan."""
    assert summary.trips is not None
    both: dict[str, TripSummary] = {"plan" if summary.agents or summary.closed else "today": summary.trips}
    if summary.trips_before and summary.change:
        both = {"today": summary.trips_before} | both
    rows = [
        [title, *(trip_text(summary, getattr(each, key)) for each in both.values())]
        for key, title in {"mean": "mean trip", "p90": "90th percentile", "worst": "worst trip"}.items()
    ]
    if any(each.served < (summary.total_demand or 0) * (1 - 1e-9) for each in both.values()):
        shares = (
            f"{figure(each.served)} ({percent(each.served / (summary.total_demand or 1))})"
            for each in both.values()
        )
        rows.append(
            [f"{summary.noun} {'covered' if summary.objective_name == 'cover' else 'served'}", *shares]
        )
    return [["", *both], *rows]


def change_lines(summary: Summary) -> list[str]:
    """Who gains, and who loses."""
    if (change := summary.change) is None:
        return []
    lines = []
    for weight, by, word in (
        (change.gaining, change.mean_gain, "shorter"),
        (change.losing, change.mean_loss, "longer"),
    ):
        if weight:
            share = percent(weight / (summary.total_demand or 1))
            people, length = people_text(summary, weight), trip_text(summary, by)
            lines.append(f"Trips are {word} for {people} ({share}), by {length} on average.")
    if change.most:
        lines.append(f"These gain most: {listed(change.most)}.")
    return lines or ["No trip changes."]


def load_rows(summary: Summary) -> list[list[str]]:
    """A row for each site that is or was open."""
    groups = {"new": summary.sites, "stays": summary.existing, "closes": summary.closed}
    columns = {
        "load today": summary.loads_before if summary.change else None,
        "load": summary.loads,
        "capacity": summary.capacities,
    }
    shown = {title: values for title, values in columns.items() if values}
    rows = [
        [str(name), state, *(figure(values[name]) if name in values else "-" for values in shown.values())]
        for state, names in groups.items()
        for name in map(str, names or ())
    ]
    return [["site", "", *shown], *rows[:_MOST_ROWS]]


def service_paragraphs(summary: Summary, with_loads: bool) -> list[list[str]]:
    loads = aligned(load_rows(summary), left=(0, 1)) if with_loads else []
    return [aligned(trip_rows(summary), left=(0,)), change_lines(summary), loads]


def siting_paragraphs(summary: Summary) -> list[list[str]]:
    """For a `SitingPlan`, up to its table of sizes."""
    score, has_choice = (
        summary.score,
        bool(summary.agents or summary.closed or summary.opening_cost is not None or summary.minimised),
    )
    parts = [counted(summary.agents, "new site")] if summary.agents else []
    parts += [
        f"{len(names):,} {word}"
        for word, names in (("open already", summary.existing), ("closed", summary.closed))
        if names
    ]
    points = counted(summary.items or 0, summary.wording.item)
    parts.append(f"{points} of total weight {figure(summary.total_demand or 0)}")
    unit = summary.units.with_unit("") if summary.measure == "longest trip" else ""
    today = (
        ""
        if summary.before is None
        or not summary.change
        or summary.minimised
        or summary.measure == "opening cost"
        else f"today it is {figure(summary.before, decimals=2)}{unit}"
    )
    rows = [[summary.measure or "", figure(score.value, decimals=2) + unit, today]]
    if has_choice or not summary.optimal:
        proof = (
            "the plan is optimal" if summary.optimal else "the lesser of the two as a share of the greater"
        )
        rows.append(
            [
                f"{'lower' if score.minimise else 'upper'} bound",
                score.bound_text(2) + unit,
                "no plan can do better",
            ]
        )
        rows.append(["certified", percent(summary.certified, math.floor, 1), proof])
    if summary.opening_cost is not None and summary.measure != "opening cost":
        rows.append(["opening cost", figure(summary.opening_cost), "of the new sites"])
    heading = f"{capitalised(summary.task or 'plan')}: {', '.join(parts)}"
    return [[heading], aligned(rows, left=(0, 2)), summary.caveats or [], *service_paragraphs(summary, True)]
