"""Frames of areas, zones, homes and deadlines."""

from dataclasses import replace

import numpy as np
import pytest

from marls_agents import likeliest_run, solve
from marls_envs.render import Viewer
from marls_envs.render.animation import frames_of
from marls_envs.render.mdp_layout import layout_of
from marls_envs.render.palette import SEEN
from marls_envs.render.recording import Recording
from tests.outputs.exports.walks import walked
from tests.render.scenes import survey


def frame(made, step):
    run = likeliest_run(made)
    return np.array(frames_of(made.mdp, run.states, run.actions, step=step)[-1]).astype(int)


def test_an_area_lies_north_up_with_its_hole_its_zone_and_its_home():
    made = survey()
    assert abs(made.mdp.scene.grid.affine[1, 0]) > 1  # the grid is turned
    pixels = frame(made, 0)
    red, green, blue = np.moveaxis(pixels, -1, 0)
    rows, columns = np.nonzero((green > red + 30) & (green > blue + 30))
    scale = np.ptp(columns) / 400
    assert np.ptp(rows) / scale == pytest.approx(200, abs=3)

    def at(east, north):
        return pixels[round(rows.max() - north * scale), round(columns.min() + east * scale)]

    unswept, outside, zone = at(30, 100), at(350, 20), at(280, 130)
    assert (at(80, 80) == outside).all() and unswept.sum() < outside.sum() - 100
    assert (at(350, 150) == unswept).all() and zone[0] > zone[1] + 30
    assert min(at(150 + east, 100).sum() for east in np.linspace(-2, 2, 9)) < 250  # the H


def test_ground_that_was_swept_is_pale():
    first, last = ((frame(survey(), step) == SEEN).all(axis=-1).sum() for step in (0, 30))
    assert last > first + 10_000


def test_an_area_is_drawn_as_text_too():
    text = Viewer(survey().mdp, "ansi").render()
    assert text.count(".") > 80 and "@" in text and "*" not in "".join(text.splitlines()[:-1])


def test_floor_that_a_wide_robot_cannot_stand_on_is_still_floor():
    made = solve(
        "exploration", map=["#" * 9, *["#" + "." * 7 + "#"] * 7, "#" * 9], robot_radius=0.9, horizon=2
    )
    assert made.mdp.n_states < 49 == len(layout_of(made.mdp).floor.items)


def test_an_agent_past_its_deadline_senses_nothing():
    made = walked("rrrr", "llll")
    run, seen = likeliest_run(made), []
    for deadlines in None, np.array([1, 9]):
        recording = Recording(
            made.mdp.replace(rules=replace(made.mdp.rules, deadlines=deadlines)), run.states[0]
        )
        for step in range(4):
            recording.add(run.states[step + 1], run.actions[step])
        seen.append(recording.moment().seen.sum())
        assert (recording.owner() == recording.moment().owner).all()
        assert (0 in recording.owner()) == (deadlines is None)
    assert seen[0] - seen[1] == 3 * 3  # each move brings three cells into view
