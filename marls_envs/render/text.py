"""A moment of an episode as lines of text."""

from __future__ import annotations

import string

import numpy as np

from marls_envs.common.number_format import figure
from marls_envs.common.wording import printable
from marls_envs.model.mdp import TeamMDP
from marls_envs.render.layout import Layout
from marls_envs.render.palette import agent_colours
from marls_envs.render.recording import Moment

MOST_CELLS = 60
AGENT_MARKS = string.digits + string.ascii_uppercase
_LEGEND = "# wall   . unseen   * target   + in view   : trail   0-9, A-Z agents   @ several"


def as_text(mdp: TeamMDP, layout: Layout | None, moment: Moment) -> str:
    """A grid is drawn, with ANSI colours for the agents. Elsewhere the agents' places are listed."""
    head = f"Step {moment.step} of {mdp.horizon}" + (f": {printable(moment.status)}" if moment.status else "")
    body = _drawn(mdp, layout, moment) if layout is not None and layout.on_grid else _listed(mdp, moment)
    return "\n".join([head, *body]) + "\n"


def _listed(mdp: TeamMDP, moment: Moment) -> list[str]:
    scene = mdp.scene
    if not len(moment.trail):
        return [f"{mdp.n_agents} to place on {mdp.n_actions} sites"]
    lines = []
    for agent, place in enumerate(moment.trail[-1]):
        name = scene.place_ids[place] if scene and scene.place_ids else str(place)
        line = f"agent_{agent}: {mdp.wording.place} {name}"
        if len(moment.weights):
            line += f", covering weight {figure(moment.weights[moment.owner == agent].sum())}"
        lines.append(printable(line))
    return lines


def _drawn(mdp: TeamMDP, layout: Layout, moment: Moment) -> list[str]:
    corner, extent = np.array(layout.box[:2]), np.subtract(layout.box[2:], layout.box[:2])
    block = int(np.ceil(extent.max() / MOST_CELLS))
    marks = np.full(np.ceil(extent[::-1] / block).astype(int), " " if layout.free is None else "#", object)

    def put(points: np.ndarray, mark: str) -> None:
        spots = ((points - corner) // block).astype(np.int64)[:, ::-1]
        marks[tuple(spots[((spots >= 0) & (spots < marks.shape)).all(axis=1)].T)] = mark

    put(layout.places, " ")
    if layout.items is not None and layout.floor is not None:
        put(layout.items, ".")
        put(layout.items[moment.seen >= 0.5], " ")
    colours = ["\x1b[1;38;2;{};{};{}m".format(*colour) for colour in agent_colours(mdp.n_agents)]
    for agent, colour in enumerate(colours):
        put(layout.places[moment.trail[:, agent]], f"{colour}:\x1b[0m")
    if layout.items is not None:
        if layout.floor is None:
            put(layout.items[moment.weights > 0], "*")
        for agent, colour in enumerate(colours):
            put(layout.items[(moment.owner == agent) & (moment.weights > 0)], f"{colour}+\x1b[0m")
    here = layout.places[moment.trail[-1]]
    spots = (here - corner) // block
    for agent, colour in enumerate(colours):
        alone = (spots == spots[agent]).all(axis=1).sum() == 1
        put(here[[agent]], f"{colour}{AGENT_MARKS[agent % len(AGENT_MARKS)]}\x1b[0m" if alone else "@")
    scale = [f"One mark is {block} by {block} cells."] if block > 1 else []
    return [*(" ".join(row) for row in marks), _LEGEND, *scale]
