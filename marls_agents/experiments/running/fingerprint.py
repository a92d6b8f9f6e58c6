"""Digests of a problem's content, so that results follow the problem and not its name."""

from __future__ import annotations

import hashlib
import inspect
import secrets
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse

from marls_agents.experiments.running.content import content_of, is_our_cache, is_ours
from marls_envs import Reward, TeamMDP
from marls_envs.model.hidden.problem import HiddenProblem

_PROBES, _MOST_SINGLES = 256, 100_000
_SINGLE_PRECISION_RANGE = 1e-30, 1e30


class ProblemIdentity(NamedTuple):
    """What tells a problem from all others.

    digest: of every bit of the problem. It is random where `obstacle` says why it cannot be had.

    fingerprint: the same, unless the problem is `rounded`: then it is that of the first release, in which
        reals count to single precision, so that it is the same on every machine.
    has_code: whether the reward is the user's code.
    training: for a set, the digest of the first training instance. The others are then of those scored on.
    """

    digest: str
    fingerprint: str
    rounded: bool = False
    has_code: bool = False
    obstacle: str = ""
    training: str = ""


def fingerprint(mdp: TeamMDP) -> str:
    """The digest by which the suites know a problem on any machine."""
    return identify(mdp).fingerprint


def identify(mdp: TeamMDP) -> ProblemIdentity:
    """Digest a problem's content, and the code of its reward if that is the user's."""
    if isinstance(hidden := cast(object, mdp), HiddenProblem):
        return _identify_hidden(hidden)
    reward = mdp.reward
    parts = {name: getattr(mdp, name, None) for name in inspect.signature(TeamMDP).parameters}
    parts["transitions"] = mdp.dynamics.which, *mdp.dynamics.rows, mdp.sizes[:]
    arguments = reward.arguments() if is_ours(type(reward)) else None
    if arguments:
        public = {name: value for name, value in vars(reward).items() if _is_setting(reward, name)}
        parts["reward"] = type(reward), arguments, sorted(public.items())
    own_module = type(reward).__module__
    has_code = not arguments or bool(content_of(parts["reward"], own_module).modules)
    # Probing first, since it may fill the user's caches.
    probed = _probe(mdp) if has_code else None
    subclass = None if type(mdp) is TeamMDP else mdp
    given = [(name, part) for name, part in parts.items() if part is not None]
    content = content_of((given, probed, subclass), own_module)
    digest = content.digest or secrets.token_hex(16)
    if has_code or content.modules or content.obstacle or mdp.rules or not _survives_rounding(reward):
        return ProblemIdentity(digest, digest, False, has_code, content.obstacle)
    return ProblemIdentity(digest, _rounded_digest(mdp), rounded=True)


def _identify_hidden(problem: HiddenProblem) -> ProblemIdentity:
    """Reals count to single precision, which the filters use, and which is the same on every machine."""
    targets, reach = problem.targets, problem.communication
    parts: list[Any] = [_rounded_digest(problem.mdp), problem.flags, problem.known, problem.stencil]
    parts += [problem.detection, problem.slip, problem.slip_actions, [*vars(problem.rules).items()]]
    parts.append(-1.0 if reach is None else reach)
    if targets is not None:
        parts += [targets.count, targets.chain, targets.priors, targets.cumulative]
    digest = _digest_of(type(problem).__name__, parts)
    return ProblemIdentity(digest, digest)


def identity_of_set(scored: Sequence[ProblemIdentity], training: ProblemIdentity) -> ProblemIdentity:
    """The identity of a task with instances, from those scored on and the first trained on."""
    digest = joint_digest(each.digest for each in scored)
    joint = joint_digest(each.fingerprint for each in scored)
    obstacle = next((each.obstacle for each in (training, *scored) if each.obstacle), "")
    return ProblemIdentity(digest, joint, False, training.has_code, obstacle, training.digest)


def joint_digest(digests: Iterable[str]) -> str:
    return hashlib.sha256(" ".join(digests).encode()).hexdigest()[:32]


def _is_setting(reward: Reward, name: str) -> bool:
    return not name.startswith("_") and not is_our_cache(type(reward), name)


def _survives_rounding(reward: Reward) -> bool:
    """Whether its arguments in single precision, all that a rounded digest sees, pin down its values."""
    arguments = reward.arguments() or {}
    least, most = _SINGLE_PRECISION_RANGE
    for array in _arrays(arguments):
        if array.dtype.kind == "f" and array.size:
            peak = max(array.max(), -array.min())
            if peak and not least < peak < most:
                return False
    return type(reward)(**arguments).fitted(reward.sizes).scale == reward.scale  # a subteam's may differ


def _rounded_digest(mdp: TeamMDP) -> str:
    places = mdp.scene.place_xy if mdp.scene else None  # PPO's features are made of these
    parts = [mdp.sizes, mdp.starts, mdp.dynamics.which, mdp.dynamics.rows, mdp.reward.arguments(), places]
    return _digest_of(type(mdp.reward).__name__, parts)


def _digest_of(kind: str, parts: Any) -> str:
    digest = hashlib.sha256(kind.encode())
    for array in _arrays(parts):
        plain = array.astype("<f4") + np.float32(0) if array.dtype.kind == "f" else array.astype("<i8")
        digest.update(repr(array.shape).encode() + plain.tobytes())
    return digest.hexdigest()[:16]


def _probe(mdp: TeamMDP) -> Any:
    """Values of fixed teams and of lone agents, which show what the code has read from a file."""
    reward, rng = mdp.reward, np.random.default_rng(0)
    lone = np.full((min(reward.n_rows, _MOST_SINGLES), mdp.n_agents), -1)
    lone[:, 0] = np.linspace(0, reward.n_rows - 1, len(lone)).round()
    try:
        memory = reward.new_memory(_PROBES)
        values = [
            reward.values(step, rng.integers(reward.n_rows, size=(_PROBES, mdp.n_agents)), memory)
            for step in range(mdp.horizon)
        ]
        for first in range(0, len(lone), _PROBES):
            teams = lone[first : first + _PROBES]
            values.append(reward.values(mdp.horizon - 1, teams, reward.new_memory(len(teams))))
        return np.concatenate(values)
    except Exception as error:  # its runs will fail, and be reported, if they ever meet such a team
        return type(error).__name__


def _arrays(node: Any) -> Iterator[np.ndarray]:
    if sparse.issparse(node):
        node = [node.shape, node.indptr, node.indices, node.data]
    if isinstance(node, dict | list | tuple):
        for part in node.values() if isinstance(node, dict) else node:
            yield from _arrays(part)
    elif node is not None:
        array = np.asarray(node)
        yield array if array.dtype.kind in "biuf" else np.frombuffer(repr(node).encode(), np.uint8)
