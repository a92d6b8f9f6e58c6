"""Episodes of `plan` as a data set, for imitation and offline learning.

The file is a compressed `.npz` without pickles. It has the `format` "marls demonstrations", the `version` 1,
and the fields of `Demonstrations`. A fixed problem has the instance -1.
"""

from __future__ import annotations

import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import loky
import numpy as np

from marls_agents.control.observing import View
from marls_agents.experiments.running.methods import finished
from marls_agents.planners.plan import plan
from marls_agents.search import Progress
from marls_envs import Instances, TeamEnv, TeamMDP, TeamVectorEnv
from marls_envs.common.files import PathLike, atomic_write
from marls_envs.common.limits import TooLargeError, check_memory, checked_count
from marls_envs.common.number_format import figure, percent
from marls_envs.common.spelling import option
from marls_envs.common.wording import counted

FORMAT, VERSION = "marls demonstrations", 1
FIXED = -1
"""The number of a problem that belongs to no set."""


@dataclass(frozen=True, eq=False)
class Demonstrations:
    """E episodes of K agents and H steps. `observations`, `states` and `action_masks` have the last step too.

    observations: (E, H + 1, K, ...), each agent's, of the kind `view`.  states: (E, H + 1, D), for a critic.
    action_masks: (E, H + 1, K, A).  actions: (E, H, K).  rewards: (E, H), the team's, without any penalty.
    instances, values, upper_bounds: (E,), each episode's instance, its plan's expected value, and its bound.
    source: the set of instances, in words.
    """

    observations: np.ndarray
    states: np.ndarray
    action_masks: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    instances: np.ndarray
    values: np.ndarray
    upper_bounds: np.ndarray
    view: str
    source: str

    def save(self, path: PathLike) -> None:
        """Write a compressed `.npz`, which `numpy.load` reads without marls."""
        with atomic_write(path) as stream:
            np.savez_compressed(stream, format=FORMAT, version=VERSION, **vars(self))

    @classmethod
    def load(cls, path: PathLike) -> Demonstrations:
        try:
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
            check_memory(size, f"loading {path}", "use a larger machine")
            with np.load(path, allow_pickle=False) as stored:
                version = int(stored["version"]) if str(stored["format"]) == FORMAT else 0
                found = {each.name: stored[each.name] for each in fields(cls) if version == VERSION}
        except TooLargeError:
            raise
        except (OSError, zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
            cause = getattr(error, "strerror", None) or f"it is damaged, or not a {FORMAT} file"
            raise ValueError(f"cannot read {path}: {cause}") from None
        if version > VERSION:
            raise ValueError(f"{path} is from a newer marls (format version {version}): upgrade marls")
        if not found:
            raise ValueError(f"{path} is not a {FORMAT} file")
        view, source = str(found.pop("view")), str(found.pop("source"))
        return cls(**found, view=view, source=source)

    def to_dict(self) -> dict[str, Any]:
        """What `marls demonstrate --json` prints."""
        bounds = np.where(self.upper_bounds > 0, self.upper_bounds, np.nan)
        return {
            "episodes": len(self.actions),
            "instances": len(np.unique(self.instances)),
            "observations": self.view,
            "mean_return": float(self.rewards.sum(axis=1).mean()),
            "mean_share_of_bound": float(np.nan_to_num(self.values / bounds, nan=1.0).mean()),
        }

    def __str__(self) -> str:
        found = self.to_dict()
        return (
            f"{counted(found['episodes'], 'episode')} on {counted(found['instances'], 'instance')}, with a "
            f"mean return of {figure(found['mean_return'])}; on average the plans are worth "
            f"{percent(found['mean_share_of_bound'], np.floor, decimals=1)} of their upper bounds"
        )


def demonstrate(
    env: TeamEnv,
    episodes: int = 1,
    time_limit: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Demonstrations:
    """Plan each of the env's instances, or its one problem, and play the plan as the env would show it.

    episodes: for each instance.  time_limit: for each plan. Without one, a seed always gives the same data.
    workers: local processes; by default one a core, and with 0 this process alone.
    """
    if not isinstance(env, TeamEnv):
        raise ValueError(f"demonstrate needs a TeamEnv, as make() gives, not {env!r}")
    numbers = env.instances.numbers if env.instances else [FIXED]
    total = len(numbers) * checked_count(episodes, "episodes", 10**9)
    checked_count(seed, "seed", 2**63, least=0)
    workers = loky.cpu_count() if workers is None else checked_count(workers, "workers", 4096, least=0)
    _check_size(env, total)
    view = View(env.observations, env.window)
    record = partial(_record, env.instances or env.mdp, view, episodes, time_limit, seed)
    arrays: dict[str, np.ndarray] = {}
    for index, parts in enumerate(_mapped(record, numbers, min(workers, len(numbers)))):
        for name, part in parts.items():
            if name not in arrays:
                arrays[name] = np.empty((total, *part.shape[1:]), part.dtype)
            arrays[name][index * episodes : (index + 1) * episodes] = part
        if progress:
            progress("planning", (index + 1) / len(numbers), f"{index + 1:,} of {len(numbers):,} instances")
    source = f"{env.instances!r}, version {env.instances.version}" if env.instances else repr(env.mdp)
    return Demonstrations(**arrays, view=env.observations, source=source)


def _check_size(env: TeamEnv, total: int) -> None:
    envs = TeamVectorEnv(env.mdp, observations=env.observations, window=env.window)
    each = envs.agent_views(envs.reset()[0]).nbytes + envs.state().nbytes + envs.action_masks().nbytes
    advice = f"lower {option('episodes')}, or use fewer {option('instances')}"
    check_memory(2.0 * each * (env.mdp.horizon + 1) * total, counted(total, "episode"), advice)


def _mapped(work: Any, numbers: Any, workers: int) -> Iterator[dict[str, np.ndarray]]:
    if workers < 2:
        yield from map(work, numbers)
        return
    pool = loky.ProcessPoolExecutor(workers, env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
    try:
        yield from pool.map(work, numbers)
    finally:
        pool.shutdown(kill_workers=True)


def _record(
    problem: TeamMDP | Instances, view: View, episodes: int, time_limit: float | None, seed: int, number: int
) -> dict[str, np.ndarray]:
    """The arrays of `Demonstrations`, for one instance."""
    if isinstance(problem, Instances):
        problem = problem.only(number)
    envs = TeamVectorEnv(problem, episodes, observations=view.observations, window=view.window)
    indexed = TeamVectorEnv(problem, episodes)  # with the same seed, it tells the states
    env_seed = int(np.random.default_rng([seed, number - FIXED]).integers(2**63))
    seen, states = envs.reset(seed=env_seed)[0], indexed.reset(seed=env_seed)[0]
    mdp = envs.mdp
    best = finished(plan(mdp, time_limit, seed, workers=1))
    by_step = defaultdict(list)
    for step in range(mdp.horizon + 1):
        by_step["observations"].append(envs.agent_views(seen))
        by_step["states"].append(envs.state())
        by_step["action_masks"].append(envs.action_masks().reshape(episodes, mdp.n_agents, -1))
        if step < mdp.horizon:
            actions = best.policy.actions[np.arange(mdp.n_agents), step, states[:, :-1]].astype(np.int64)
            seen, rewards, *_ = envs.step(actions)
            states = indexed.step(actions)[0]
            by_step["actions"].append(actions)
            by_step["rewards"].append(rewards)
    by_episode = {"instances": number, "values": best.value, "upper_bounds": best.upper_bound}
    arrays = {name: np.stack(steps, axis=1) for name, steps in by_step.items()}
    return arrays | {name: np.full(episodes, each) for name, each in by_episode.items()}
