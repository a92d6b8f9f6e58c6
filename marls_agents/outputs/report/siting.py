"""The parts of a report on sites that do not move. They speak in people, kilometres and minutes."""

from __future__ import annotations

import html
import math
from typing import Any

import numpy as np

from marls_agents.outputs.report.answer import Card, Overview
from marls_agents.outputs.report.charts import Chart, chart, limit, line
from marls_agents.outputs.report.tables import Listing, item_names, shortened, site_label
from marls_agents.results.sites import SiteView
from marls_agents.results.sites_text import change_lines, measure_text, people_text, trip_rows, trip_text
from marls_agents.results.summary import Summary
from marls_envs.common.number_format import figure, percent, position
from marls_envs.common.wording import capitalised, counted

_MOST_POINTS, _MOST_COLUMNS, _MOST_GAINERS = 2000, 8, 10
_MOST_CHARACTERS = 120_000


class SiteOverview(Overview):
    """The top of the report."""

    def sentence(self) -> list[str]:
        summary, score = self._summary, self._score
        if not (summary.agents or summary.closed) and summary.optimal:
            return [f"{self._result()}.", ""]
        claim = "do better"
        if not summary.optimal:
            bound = measure_text(summary, score.bound, math.floor if score.minimise else math.ceil)
            measure = "mean trip" if summary.measure == "weighted distance" else summary.measure
            claim = f"get its {measure} below {bound}" if score.minimise else f"cover more than {bound}"
        if summary.weight_beyond_far and summary.optimal:
            claim += f", if no trip counts as longer than {trip_text(summary, summary.far)}"
        if self._standing is None:
            return [f"{self._result()},", f"and no plan can {claim}."]
        return [f"{self._result()}:", f"{self._standing.verdict()}, and no plan can {claim}."]

    def cards(self) -> list[Card]:
        summary, now, cards = self._summary, self._summary.trips, []
        assert now is not None
        before, total = summary.trips_before if summary.change else None, summary.total_demand or 1
        if summary.objective_name == "cover":
            today = f"; today {percent(before.served / total)}" if before else ""
            cards.append(
                Card("Covered", percent(now.served / total), people_text(summary, now.served) + today)
            )
        for key, label, remark in (
            ("mean", "Mean trip", f"for {people_text(summary, total)}"),
            ("p90", "Nine in ten within", "the 90th percentile"),
            ("worst", "Worst trip", "the longest of all"),
        ):
            today = f"today {trip_text(summary, getattr(before, key))}" if before else remark
            cards.append(Card(label, trip_text(summary, getattr(now, key)), today))
        if summary.opening_cost is not None:
            with_trips = (
                f"{figure(self._score.value)} with the trips"
                if summary.measure == "total cost"
                else "of the new sites"
            )
            cards.append(Card("Opening cost", figure(summary.opening_cost), with_trips))
        if summary.agents or summary.closed or not summary.optimal:
            proof = (
                "the plan is optimal"
                if summary.optimal
                else "proved, against the best that any plan could do"
            )
            cards.append(Card("Certified", percent(summary.certified, math.floor), proof))
        if (standing := self._standing) is not None:
            cards.append(
                Card("Best simple rival", measure_text(summary, standing.best.amount), standing.best.name)
            )
        return cards

    def team_sizes(self) -> Chart:
        summary, sizes = self._summary, self._summary.by_team_size()
        counts, scores = [size.agents for size in sizes], np.array([size.score[:2] for size in sizes])
        name = capitalised(summary.measure or "")
        if summary.measure == "weighted distance":
            name, scores = "Mean trip", scores / (summary.total_demand or 1)
        if self._units.unit and name.endswith("trip"):
            name += f" ({self._units.unit})"
        lines = [line("Plan", counts, scores[:, 0]), limit("Best possible", counts, scores[:, 1])]
        return chart("By the number of new sites", ("New sites", name), lines)

    def _result(self) -> str:
        summary, now, total = self._summary, self._summary.trips, self._summary.total_demand or 1
        assert now is not None
        before, count = (
            summary.trips_before if summary.change else None,
            summary.agents or len(summary.existing or ()),
        )
        who = counted(count, "new site" if summary.existing and summary.agents else "site")
        s = "s" if count == 1 else ""
        if summary.closed:
            opening = f" and opening {summary.agents:,}" if summary.agents else ""
            who, s = f"Closing {counted(len(summary.closed), 'site')}{opening}", "s"
        people = people_text(summary, total)
        if summary.objective_name == "cover":
            share = percent(now.served / total)
            if before:
                was = percent(before.served / total)
                return f"{who} take{s} the share of {people} that is covered from {was} to {share}"
            return f"{who} cover{s} {share} of {people}"
        key, trip = ("worst", "worst trip") if summary.objective_name == "center" else ("mean", "mean trip")
        length = trip_text(summary, getattr(now, key))
        if before and before.mean is not None:
            was = trip_text(summary, getattr(before, key))
            return f"{who} take{s} the {trip} of {people} from {was} to {length}"
        return f"{who} serve{s} {people}, with a {trip} of {length}"


def described(view: SiteView, site: int) -> str:
    """A site's label, and if that is only a number, the first of the user's columns that holds a name."""
    label = site_label(view.site_name(site))
    words = (each for each in view.own_columns(False, site)[0].values() if isinstance(each, str))
    name = next((each for each in words if any(map(str.isalpha, each))), None)
    return f"{label}, {shortened(name)}" if name and view.site_name(site).isdigit() else label


def _cell_text(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def site_tables(view: SiteView, summary: Summary, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Add to the `rows` of `sites_and_customers`, and return the other tables."""
    scene, now, before = view.scene, view.now, view.before if view.has_changes else None
    loads, before_loads = view.loads(now), None if before is None else view.loads(before)
    rows += [
        {"agent": None, "closed": True, "count": 0, "mean": "-", "farthest": "-"}
        for _ in summary.closed or ()
    ]
    for row, (_, site) in zip(rows, view.kinds, strict=False):
        own = [
            (name, value)
            for name, value in view.own_columns(False, site)[0].items()
            if str(value) != view.site_name(site)
        ]
        own = sorted(own, key=lambda each: not isinstance(each[1], str))[:_MOST_COLUMNS]
        row["about"] = [f"{shortened(name)}: {shortened(_cell_text(value))}" for name, value in own]
        row["where"] = "" if scene.place_xy is None else position(*scene.frame.to_shown(scene.place_xy[site]))
        row["name"], row["weight"] = described(view, site), figure(loads[site])
        if view.capacity is not None:
            row["weight"] += f" of {figure(view.capacity[site])}"
        row["today"] = (
            figure(before_loads[site])
            if before and before_loads is not None and before.is_open[site]
            else "-"
        )
        if row["count"]:
            trips, weights = (
                part[now.sites == site] for part in (now.trips, now.shares * view.weights[now.points])
            )
            row["mean"] = trip_text(summary, np.average(trips, weights=weights) if weights.any() else None)
            row["farthest"] = trip_text(summary, trips.max())
    points = _points(view, summary, np.arange(min(len(view.weights), _MOST_POINTS)))
    sizes = np.cumsum([len(html.escape("".join(each))) for each in points.rows])
    del points.rows[np.searchsorted(sizes, _MOST_CHARACTERS) :]
    tables: dict[str, Any] = {"points": points}
    if before is not None:
        (_, *titles), *lines = trip_rows(summary)
        gains = view.savings * view.weights
        most = np.argsort(-abs(gains), kind="stable")[: min(np.count_nonzero(gains), _MOST_GAINERS)]
        tables["trips"] = Listing(
            ["Measure", *map(capitalised, titles)], [[capitalised(each[0]), *each[1:]] for each in lines]
        )
        tables |= {
            "changes": change_lines(summary)[: 1 + bool((gains < 0).any() and (gains > 0).any())],
            "gainers": _points(view, summary, most),
        }
    return tables


def _points(view: SiteView, summary: Summary, points: np.ndarray) -> Listing:
    columns = {
        "Point": item_names(view.scene, summary, points),
        capitalised(summary.noun): [*map(figure, view.weights[points])],
    }
    both = {" today": view.before if view.has_changes else None, "": view.now}
    for when, allocation in both.items():
        if allocation is not None:
            sites = view.main_sites(allocation)[points].tolist()
            columns[f"Site{when}"] = [
                shortened(view.site_name(site), 30) if site >= 0 else "none" for site in sites
            ]
            columns[f"Trip{when}"] = [trip_text(summary, each) for each in allocation.nearest[points]]
    return Listing([*columns], [list(row) for row in zip(*columns.values(), strict=True)])
