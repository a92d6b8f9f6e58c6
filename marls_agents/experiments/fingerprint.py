"""A short digest of a problem's content, so that results follow the problem and not its name."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from marls_envs import TeamMDP

_PROBES = 256


def fingerprint(mdp: TeamMDP) -> str:
    """Reals count to single precision, so that a machine's rounding does not make another problem."""
    digest = hashlib.sha256(type(mdp.reward).__name__.encode())
    places = mdp.scene and mdp.scene.place_xy  # PPO's features are made of these
    reward = mdp.reward.arguments() or _probe(mdp)
    for array in _arrays([mdp.sizes, mdp.starts, mdp.dynamics.which, mdp.dynamics.rows, reward, places]):
        plain = array.astype("<f4") + np.float32(0) if array.dtype.kind == "f" else array.astype("<i8")
        digest.update(repr(array.shape).encode() + plain.tobytes())
    return digest.hexdigest()[:16]


def _probe(mdp: TeamMDP) -> list[np.ndarray]:
    """A reward that is code is known by its values on some fixed teams."""
    reward, rng = mdp.reward, np.random.default_rng(0)
    memory = reward.new_memory(_PROBES)
    return [
        reward.values(step, rng.integers(reward.n_rows, size=(_PROBES, mdp.n_agents)), memory)
        for step in range(mdp.horizon)
    ]


def _arrays(node: Any) -> Iterator[np.ndarray]:
    if sparse.issparse(node):
        node = [node.shape, node.indptr, node.indices, node.data]
    if isinstance(node, dict | list | tuple):
        for part in node.values() if isinstance(node, dict) else node:
            yield from _arrays(part)
    elif node is not None:
        array = np.asarray(node)
        yield array if array.dtype.kind in "biuf" else np.frombuffer(repr(node).encode(), np.uint8)
