"""A `TeamMDP` as plain data for an archive, and back."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from marls_envs.model.dynamics import read_dynamics
from marls_envs.model.geometry import Frame, GridMap
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.scene import Scene
from marls_envs.rewards.coverage.reward import Coverage
from marls_envs.rewards.facility.reward import FacilityLocation
from marls_envs.rewards.information import InformationGain

_REWARDS: dict[str, Any] = {
    family.__name__: family for family in (Coverage, FacilityLocation, InformationGain)
}


def problem_to_data(mdp: TeamMDP) -> dict[str, Any] | None:
    """None if the reward is the user's own code, which is never stored."""
    family = type(mdp.reward).__name__
    if _REWARDS.get(family) is not type(mdp.reward):
        return None
    used, which = np.unique(mdp.dynamics.which, return_inverse=True)
    return {
        "transitions": [mdp.dynamics.stored(index) for index in used],
        "which": which.reshape(mdp.n_agents, mdp.horizon),
        "starts": mdp.starts,
        "reward": {"family": family, "arguments": mdp.reward.arguments(), "scale": mdp.reward.scale},
        "scene": mdp.scene and _scene_to_data(mdp.scene),
    }


def problem_from_data(data: dict[str, Any]) -> TeamMDP:
    """The problem, through the same checks as a user's."""
    transitions = [[data["transitions"][index] for index in row] for row in data["which"].tolist()]
    reward = _REWARDS[data["reward"]["family"]](**data["reward"]["arguments"])
    dynamics = read_dynamics(transitions, *data["which"].shape)
    mdp = TeamMDP(
        dynamics, data["starts"], data["which"].shape[1], reward, data["scene"] and _scene(data["scene"])
    )
    mdp.reward.scale = float(data["reward"]["scale"])  # a subteam keeps the scale of its whole team
    return mdp


def _scene_to_data(scene: Scene) -> dict[str, Any]:
    data = {field.name: getattr(scene, field.name) for field in fields(scene) if field.name != "wording"}
    data["frame"] = {"kind": scene.frame.kind, "centre": scene.frame.centre}
    data["grid"] = scene.grid and {"free": scene.grid.free, "affine": scene.grid.affine}
    return data


def _scene(data: dict[str, Any]) -> Scene:
    values: dict[str, Any] = {
        key: tuple(value) if isinstance(value, list) else value for key, value in data.items()
    }
    values["frame"] = Frame(data["frame"]["kind"], tuple(data["frame"]["centre"]))
    values["grid"] = data["grid"] and GridMap(data["grid"]["free"], data["grid"]["affine"], values["frame"])
    return Scene(**values)
