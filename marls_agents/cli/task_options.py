"""The flags that describe a job. They come from the option tables of the registered tasks."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from marls_envs.scenarios.scenario import Scenario
    from marls_envs.tasks import Option


class TaskCommand(click.Command):
    """Takes a TASK argument and the flags of every task, and hands them to its function as `scenario`.

    planning: the options of `scenarios.scenario.PLANNING` that it has flags for.
    """

    def __init__(self, *args: Any, planning: tuple[str, ...], **settings: Any) -> None:
        self._planning = planning
        self._tasks: list[Any] = []
        self._options: dict[str, Option] = {}
        self._params: list[click.Parameter] = []
        super().__init__(*args, **settings)

    @property
    def params(self) -> list[click.Parameter]:
        """Made on first use, so that `marls --help` is instant and users' tasks have been registered."""
        from marls_envs.scenarios.scenario import PLANNING, with_planning
        from marls_envs.tasks.registry import BY_NAME

        if self._tasks != (tasks := list(BY_NAME.values())):
            variants: dict[str, dict[str, Option]] = {}
            for task in tasks:
                for each in with_planning(task).options:
                    if each not in PLANNING or each.name in self._planning:
                        variants.setdefault(each.name, {})[task.name] = each
            own = {each.name for each in self._own}
            if "altitude" in own:  # one flag serves the exports and the tasks that plan with a height
                variants.pop("altitude", None)
            for name in variants.keys() & own:
                raise ValueError(f"{self.name} has its own {name}: give the task's option another name")
            self._tasks = tasks
            self._options = {name: next(iter(by_task.values())) for name, by_task in variants.items()}
            self._params = [click.Argument(["task"], metavar="{" + "|".join(BY_NAME) + "|SCENARIO.yaml}")]
            self._params += [_flag(by_task, len(tasks)) for by_task in variants.values()]
            self._params += self._own
        return self._params  # the same list each time: click adds to it

    @params.setter
    def params(self, own: list[click.Parameter]) -> None:
        self._own = own

    def invoke(self, ctx: click.Context) -> Any:
        assert self.callback is not None
        own = {key: value for key, value in ctx.params.items() if key != "task" and key not in self._options}
        return ctx.invoke(self.callback, scenario=self._scenario(ctx.params), **own)

    def _scenario(self, params: dict[str, Any]) -> Scenario:
        from marls_envs.scenarios.scenario_file import as_scenario

        flags = {
            key: each.kind.from_flags(params[key]) if each.kind.repeats else params[key]
            for key, each in self._options.items()
            if params[key] not in (None, ())
        }
        return as_scenario(params["task"]).overridden(flags, Path())

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """The tasks, their flags under headings, and then the command's own."""
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                known = self._options.get(parameter.name or "")
                sections.setdefault(known.section if known and known.section else "Options", []).append(
                    record
                )
        tasks = [(task.name, task.summary) for task in self._tasks]
        tasks.append(("SCENARIO.yaml", "any of these from a file, whose settings the flags override"))
        own = sections.pop("Options")
        for title, records in {"Tasks": tasks, **sections, "Options": own}.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=24)


def _flag(by_task: dict[str, Option], n_tasks: int) -> click.Option:
    """One flag for all the tasks that have an option of this name. Its text is checked by the task."""
    from marls_envs.common.spelling import flag
    from marls_envs.options.types import Switch

    first = next(iter(by_task.values()))
    defaults: dict[str, list[str]] = {}
    for task, each in by_task.items():
        defaults.setdefault(each.default_text, []).append(task)
    text = first.help + (f" For {' and '.join(by_task)}." if len(by_task) < n_tasks else "")
    listed = [
        f"{default} ({', '.join(tasks)})" if len(defaults) > 1 else default
        for default, tasks in defaults.items()
        if default
    ]
    if listed:
        text += f" Default: {'; '.join(listed)}."
    if isinstance(first.kind, Switch):
        names = "/".join(map(flag, filter(None, [first.name, first.kind.opposite])))
        return click.Option([names], is_flag=True, default=None, help=text)
    return click.Option(
        [flag(first.name)], metavar=first.kind.metavar, multiple=first.kind.repeats, help=text
    )
