"""The tuning numbers of the survey planner."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class SurveyParams:
    """Lengths are in lane spacings, and shares of time are of the whole search.

    effort: the estimated seconds of a search without a time limit.
    layout_share: the time for trying layouts. team_share: for sharing a tour among several drones.
    layouts, tours, splits: the most of each that are tried.
    edge_angles, even_angles: lanes are tried along this many of the longest edges, and of even bearings.
    relays: the attempts to lay a group of a layout's lanes anew, at another angle.
    turn: the usual length of the leg between two lanes. part_turns: what another angle costs, in such legs.
    headland_sine: a headland leaves out edges whose angle to the lanes has a smaller sine.
    round_overhang: the share of a round tool's reach beyond a lane's end that the lane relies on.
        At 1, lanes leave so many scallops that some real maps get no plan.
    price: scales the seconds that missed ground is first taken to be worth. price_step: its change a pass.
    unlaid_price: the share of that price for ground that lanes leave beside zones, where turns cover some.
    dropped: the share of the ground that may be missed which is spent on leaving out whole lanes.
    trimmed: the most of the goal that cutting corners can save. Whatever more may be missed is whole lanes.
    kicks, iterations: for each lane, of the 2-opt search and of PyVRP's.
    passes: over a tour's waypoints, in each of its `rounds` of ordering and moving.
    near_corners: how many corners of zones a point looks for a way through.
    most_sight_lines: past this many pairs of points, only near ones are tested for a straight way.
    stations_a_sortie: about how many places a tour can be cut at. short_link: one this short is no transit.
    long_link_cost: the share by which a team counts the rest of a longer link as slower, to keep to its own.
    risk_cost: the share of the time that is worth paying to remove one risk of a conflict.
    restarts: the share of the ways to split a tour that are drawn afresh, and not changed from the best.
    """

    effort: float = 10.0
    layout_share: float = 0.25
    team_share: float = 0.35
    layouts: int = 40
    tours: int = 8
    splits: int = 300
    edge_angles: int = 10
    even_angles: int = 12
    relays: int = 12
    turn: float = 1.2
    part_turns: float = 1.0
    headland_sine: float = 0.3
    round_overhang: float = 0.3
    price: float = 0.5
    price_step: float = 1.5
    unlaid_price: float = 0.3
    dropped: float = 0.05
    trimmed: float = 0.05
    kicks: int = 10
    iterations: int = 2
    passes: int = 3
    rounds: int = 2
    near_corners: int = 32
    most_sight_lines: int = 200_000
    stations_a_sortie: int = 60
    short_link: float = 3.0
    long_link_cost: float = 1.0
    risk_cost: float = 0.05
    restarts: float = 0.25


PARAMS = SurveyParams()
