"""Python does all that the commands do."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from marls_agents import compare, gpo, read_study, suite_values
from marls_agents.cli.main import main
from marls_envs.inputs import Scenario
from marls_envs.scenarios.problem import build_problem
from marls_envs.tasks import registry


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def printed(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False).stdout


def test_a_comparison_gives_the_commands_outputs():
    Path("study.yaml").write_text("methods: [gpo, ucb-gvi]\ntasks: [coverage-tiny]\nseeds: 2\nepisodes: 3\n")
    read_study("study.yaml").run("out", "first.html", workers=0)
    result = compare(["gpo,ucb-gvi"], ["coverage-tiny"], 2, 3, "out")
    line = "compare study.yaml --out out"
    assert json.loads(printed(f"{line} --json")) == result.to_dict()
    assert (printed(line), printed(f"{line} --markdown")) == (f"{result}\n", result.to_markdown() + "\n")
    result.write("new/folder")
    for name in "summary.csv", "curves.csv", "curves.png":
        assert Path("new/folder", name).read_bytes() == Path("out", name).read_bytes()
    result.write_report("second.html")
    assert Path("second.html").read_text() == Path("first.html").read_text()


def test_the_suite_gives_the_commands_outputs():
    values = suite_values(["placement-tiny"])
    assert printed("suite placement-tiny") == f"{values}\n"
    assert json.loads(printed("suite placement-tiny --json")) == values.to_dict()
    with pytest.raises(ValueError, match="`time_limit` goes with recompute=True"):
        suite_values(time_limit=1)


def test_a_task_can_be_named_in_every_way():
    Path("room.txt").write_text("....\n.#..\n")
    Path("job.yaml").write_text("task: exploration\nmap: room.txt\nagents: 1\nhorizon: 2\n")
    options = {"map": "room.txt", "agents": 1, "horizon": 2}
    scenario = Scenario("exploration", **options)
    text = "exploration map=room.txt agents=1 horizon=2"
    result = compare(
        ["gpo"], [scenario, Path("job.yaml"), text, ("exploration", options | {"name": "pair"})], 1, workers=0
    )
    assert result.tasks == ["exploration", "job", text, "pair"]
    assert result.done == 2  # they are one problem
    assert result.rows()[0].value.centre == gpo(build_problem(scenario).mdp).value
    with pytest.raises(ValueError, match="is an input"):
        compare(["gpo"], [text], 1, workers=0).write_report("room.txt")


@pytest.mark.filterwarnings("error:runs of")
@pytest.mark.slow
def test_a_users_task_and_reward_are_compared_in_workers(module_of, monkeypatch):
    monkeypatch.setitem(registry.BY_NAME, "prize", registry.BY_NAME["coverage"])  # so that it is removed
    del registry.BY_NAME["prize"]
    module_of(
        "prize_task",
        """
        import numpy as np
        from marls_envs import Reward, TeamMDP, register_task
        from marls_envs.tasks import Option, Task
        from marls_envs.options.data_types import Data
        from marls_envs.options.types import Chance

        class Prize(Reward):
            def __init__(self, size):
                self.size = size

            def values(self, step, rows, memory=None):
                return self.size * (rows // self.n_choices == 1).any(axis=1)

        def build(setup):
            size = setup["share"] * float(open(setup["purse"]).read())
            return TeamMDP(np.eye(2)[None].repeat(2, axis=0), [0], 2, Prize(size))

        options = [Option("purse", Data(), "A file."), Option("share", Chance(), "Of the purse.", 1.0)]
        register_task(Task("prize", "win it", options, build))
        """,
    )
    Path("study").mkdir()
    Path("study/purse.txt").write_text("0.5")
    tasks = "[{task: prize, purse: purse.txt}, {task: prize, purse: purse.txt, share: 0.5}]"
    Path("study/all.yaml").write_text(f"methods: [gpo]\nseeds: 1\ntasks: {tasks}\n")
    result = read_study("study/all.yaml").run("out", workers=1)
    assert [row.value.centre for row in result.rows()[:2]] == [0.5, 0.25]
