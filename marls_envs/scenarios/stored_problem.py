"""A `TeamMDP` as plain data for an archive, and back. Plans and checkpoints all embed this.

- `version`: 2. Version 1 has no such key, and no `rules`, `outline` or `wording`.
- `transitions`, `which`: the distinct (S A, S) matrices, and (K, H) indices into them.
- `starts`: (K,).
- `reward`: its `family`, which is looked for only among the registered classes; its constructor's
  `arguments`, or null if it is code; its `scale`; and for a family that is not built in, an `outline` with
  its items and its values on up to 128 teams. A large placement is a `NearestSite`, with coordinates in place
  of distances.
- `scene`, `rules`: every field of a `Scene`, or null, and of `Rules`.
"""

from __future__ import annotations

import typing
from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from marls_envs.geo.lines import StraightLines
from marls_envs.model.dynamics import read_dynamics
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.reward import Sizes
from marls_envs.model.rules import Rules
from marls_envs.model.scene import Scene
from marls_envs.scenarios.stored_reward import reward_from_data, reward_to_data

VERSION = 2
"""Raise it together with the version of every format that embeds a problem."""


def problem_to_data(mdp: TeamMDP) -> dict[str, Any]:
    used, which = np.unique(mdp.dynamics.which, return_inverse=True)
    return {
        "version": VERSION,
        "transitions": [mdp.dynamics.stored(index) for index in used],
        "which": which.reshape(mdp.n_agents, mdp.horizon),
        "starts": mdp.starts,
        "reward": reward_to_data(mdp.reward),
        "scene": record_to_data(mdp.scene and replace(mdp.scene, wording=mdp.wording)),
        "rules": record_to_data(mdp.rules),
    }


def problem_from_data(data: dict[str, Any]) -> TeamMDP:
    """The problem, through the same checks as a user's. Its reward may have a `why_missing`."""
    if "version" not in data:
        data = _from_version_1(data)
    n_agents, horizon = data["which"].shape
    transitions = [[data["transitions"][index] for index in row] for row in data["which"].tolist()]
    dynamics = read_dynamics(transitions, n_agents, horizon)
    reward = reward_from_data(data["reward"], Sizes(n_agents, horizon, dynamics.n_states, dynamics.n_actions))
    scene, rules = record_from_data(Scene, data["scene"]), record_from_data(Rules, data["rules"])
    return TeamMDP(dynamics, data["starts"], horizon, reward, scene, rules)


def no_problem(mdp: TeamMDP | None, learner: str) -> str:
    """What to say, after its name, of a checkpoint that cannot supply its own environment."""
    reason = "" if mdp is None else f" that can be run ({mdp.reward.why_missing})"
    return f"holds no problem{reason}: give the env, as in {learner}.load(path, env)"


def _from_version_1(data: dict[str, Any]) -> dict[str, Any]:
    """It had no rules, no wording and only built-in rewards, and a grid took its scene's frame."""
    scene = data["scene"]
    if scene and scene["grid"]:
        scene = scene | {"grid": scene["grid"] | {"frame": scene["frame"]}}
    return data | {"version": 2, "reward": data["reward"] | {"outline": None}, "scene": scene, "rules": {}}


def record_to_data(node: Any) -> Any:
    """Every field of a record, and of the records within it, so that a new field cannot be left out."""
    if is_dataclass(node):
        return {field.name: record_to_data(getattr(node, field.name)) for field in fields(node)}
    return [record_to_data(part) for part in node] if isinstance(node, tuple | list) else node


def record_from_data(annotation: Any, data: Any) -> Any:
    """The classes come from our own annotations, never from the file."""
    if isinstance(data, list):
        return tuple(record_from_data(annotation, part) for part in data)
    record = next(_records_in(annotation), None) if isinstance(data, dict) else None
    if record is None:
        return data
    annotations = typing.get_type_hints(record, localns={"StraightLines": StraightLines}, include_extras=True)
    return record(**{name: record_from_data(annotations[name], value) for name, value in data.items()})


def _records_in(annotation: Any) -> Iterator[Any]:
    if is_dataclass(annotation):
        yield annotation
    for part in typing.get_args(annotation):
        yield from _records_in(part)
