"""Many copies of a problem as one Gymnasium `VectorEnv`, stepped by compiled kernels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, iterate

from marls_envs.api.constraint_monitor import ConstraintMonitor
from marls_envs.api.copies import Copies, OneByOne, PackedInstances, SameProblem
from marls_envs.api.episode import (
    RENDERING,
    Episode,
    Screen,
    asked_instance,
    check_arguments,
    checked_actions,
)
from marls_envs.api.instance_cache import Shuffle
from marls_envs.api.observations import Observer, first_model
from marls_envs.api.packing import pack, size_of
from marls_envs.common.limits import check_memory, checked_count
from marls_envs.model.mdp import TeamMDP
from marls_envs.tasks.instances import Instances

MOST_COPIES = 100_000_000


class TeamVectorEnv(VectorEnv):
    """N copies of `CentralEnv`: actions are (N, K), and rewards (N,).

    All copies draw on one random stream, so a seed repeats a run only with the same N.
    `render()` gives a frame for each copy; in `human` mode only the first is shown.
    With `Instances`, every copy takes another at each reset. `instance` (N,) holds their numbers, and `mdp`
    is the first copy's model.
    """

    metadata: dict[str, Any] = {**RENDERING, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        mdp: TeamMDP | Instances,
        num_envs: int = 1,
        render_mode: str | None = None,
        observations: str = "index",
        masks: bool = False,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        penalty: float = 0.0,
        window: int | None = None,
    ) -> None:
        self._screens: list[Screen] = []  # Gymnasium may close an env that was refused
        check_arguments(mdp, render_mode)
        self._like = like = first_model(mdp)
        self.instances = mdp if isinstance(mdp, Instances) else None
        self.num_envs = checked_count(num_envs, "num_envs", MOST_COPIES)
        self.observations, self.render_mode = observations, render_mode
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        _check_memory(like, Observer(mdp, observations, masks, window), self.num_envs)
        self._copies = _copies_of(mdp, self.num_envs, observations, masks, penalty, window)
        self._shuffle = Shuffle(self.instances) if self.instances else None
        self.instance = np.full(self.num_envs, self.instances.numbers[0]) if self.instances else None
        observer = self._copies.observer
        self.single_observation_space = observer.space(like.n_agents)
        self.single_action_space = spaces.MultiDiscrete([like.n_actions] * like.n_agents)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.agent_observation_space = observer.space(1)
        self.state_space = observer.view.state_space(like.n_agents)
        self._begun = False
        shown = {None: 0, "human": 1}.get(render_mode, self.num_envs)
        self._screens = [Screen(like, str(render_mode)) for _ in range(shown)]

    @property
    def mdp(self) -> TeamMDP:
        return self._model(0)

    def reset(
        self, *, seed: int | Sequence[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Restart every copy, or only those marked in `options["reset_mask"]` (N,).

        `options["instance"]` is the number of an instance for them all, or one (N,) for each copy.
        """
        chosen = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise ValueError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        if seed is not None and np.ndim(seed):  # a seed for each copy, as Gymnasium's own vector envs take
            if np.shape(seed) != (self.num_envs,):
                raise ValueError(f"seed must be one number, or a list of {self.num_envs}: one for each copy")
            given = [each for each in np.ravel(seed).tolist() if each is not None]
            seed = int(np.random.SeedSequence(given).generate_state(1, np.uint64)[0]) if given else None
        super().reset(seed=None if seed is None else int(seed))  # type: ignore[arg-type]
        if self._shuffle and seed is not None:
            self._shuffle.forget()
        self._restart(chosen | (not self._begun), asked_instance(options, self.instances))
        self._begun = True
        return self._copies.observations(), self._infos()

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        copies, horizon = self._copies, self._like.horizon
        if not self._begun:
            raise ValueError("the episodes have not begun: call reset()")
        chosen = checked_actions(actions, copies.states.shape, self._like.n_actions)
        running = copies.steps < horizon
        restarting = not running.all()
        if restarting and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ValueError(f"the episode of copy {running.argmin()} is over: call reset()")
        rewards = copies.advance(running, chosen, self.np_random)
        for copy, screen in enumerate(self._screens):
            if running[copy]:
                screen.step(copies.states[copy], chosen[copy])
        if restarting:
            self._restart(~running)
        terminated, final = copies.steps == horizon, {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and terminated.any():
            final = self._final_info(terminated)
            self._restart(terminated)
        return (
            copies.observations(),
            rewards,
            terminated,
            np.zeros(self.num_envs, bool),
            self._infos() | final,
        )

    def agent_views(self, observations: Any) -> Any:
        """(N, K, ...): each agent's own observation, as `TeamEnv` gives it, out of the controllers'."""
        return self._copies.observer.split(observations)

    def state(self) -> np.ndarray:
        """(N, ...): each copy's `TeamEnv.state`, for a central critic."""
        return self._copies.state()

    def action_masks(self) -> np.ndarray:
        """bool (N, K*A): the actions that are worth trying now."""
        return self._copies.masks().reshape(self.num_envs, -1).astype(bool)

    def render(self) -> tuple[Any, ...] | None:
        return tuple(screen.render() for screen in self._screens) or None

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """A method's result, or an attribute, for each copy, as Gymnasium's own vector envs give it."""
        if name in ("reset", "step", "close"):
            raise ValueError(f"the copies {name} together: use {name}(), not call({name!r})")
        if self.instance is not None and name in ("instance", "mdp"):
            return tuple(map(self._model, range(self.num_envs)) if name == "mdp" else self.instance.tolist())
        found = getattr(self, f"single_{name}" if name in ("observation_space", "action_space") else name)
        if not callable(found):
            return (found,) * self.num_envs
        results = found(*args, **kwargs)
        each = list(results) if name in ("render", "action_masks", "state") and results is not None else []
        return (*each, *[None if each else results] * (self.num_envs - len(each)))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def close_extras(self, **kwargs: Any) -> None:
        for screen in self._screens:
            screen.close()

    def _model(self, copy: int) -> TeamMDP:
        return (
            self._like
            if self.instances is None or self.instance is None
            else self.instances[self.instance[copy]]
        )

    def _restart(self, copies: np.ndarray, asked: Any = None) -> None:
        numbers = np.empty(0, np.int64)
        if self._shuffle and self.instance is not None:
            numbers = self._shuffle.choose(
                asked, int(copies.sum()) if asked is None else self.num_envs, self.np_random
            )
            numbers = numbers if asked is None else numbers[copies]
            self.instance = self.instance.copy()  # the caller may have kept the last
            self.instance[copies] = numbers
        self._copies.restart(copies, numbers)
        for copy, screen in enumerate(self._screens):
            if copies[copy]:
                screen.reset(self._model(copy))

    def _infos(self, copies: np.ndarray | None = None) -> dict[str, Any]:
        """As in Gymnasium, `_key` marks the `copies` that have `key`; by default, all."""
        if not (infos := self._copies.infos()):
            return infos
        marks = np.ones(self.num_envs, bool) if copies is None else copies
        return infos | {f"_{key}": marks.copy() for key in infos}

    def _final_info(self, ended: np.ndarray) -> dict[str, Any]:
        final = np.full(self.num_envs, None, object)
        for copy, seen in enumerate(iterate(self.observation_space, self._copies.observations())):
            if ended[copy]:
                final[copy] = seen
        return {
            "final_obs": final,
            "_final_obs": ended.copy(),
            "final_info": self._infos(ended),
            "_final_info": ended.copy(),
        }


def _copies_of(
    problem: TeamMDP | Instances,
    count: int,
    observations: str,
    masks: bool,
    penalty: float,
    window: int | None,
) -> Copies:
    if isinstance(problem, TeamMDP):
        return SameProblem(problem, count, Observer(problem, observations, masks, window, count), penalty)
    if ConstraintMonitor.of(like := first_model(problem), 1, penalty) is None and PackedInstances.can_play(
        like
    ):
        return PackedInstances(problem, count, Observer(problem, observations, masks, window))
    check_memory(4 * size_of(pack(like)) * count, f"{count:,} instances at once", "lower num_envs")
    return OneByOne([Episode(problem, None, observations, masks, penalty, window) for _ in range(count)])


def _check_memory(mdp: TeamMDP, observer: Observer, count: int) -> None:
    memory = mdp.reward.new_memory(1)
    each = 8 * observer.view.joint(mdp.starts[None], 0).nbytes + (192 if mdp.rules else 64) * mdp.n_agents
    each += (
        0 if memory is None else 2 * memory.nbytes + 8 * observer.view.remembers * (mdp.reward.n_items or 0)
    )
    check_memory(float(each) * count, f"{count:,} copies", "lower num_envs")


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        known = ", ".join(each.value for each in AutoresetMode)
        raise ValueError(f"autoreset_mode must be one of {known}; not {mode!r}") from None
