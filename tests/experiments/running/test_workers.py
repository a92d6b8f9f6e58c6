"""Runs repeat, and leave neither output nor processes behind."""

import functools
import json
import os
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest

import marls_agents
from marls_agents import compare
from marls_agents.search import cores
from marls_agents.search.clock import Clock

TINY = ["coverage-tiny"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")

METHODS = """
    import ctypes, multiprocessing, os, pathlib, subprocess, sys, time, types
    import numpy as np
    from marls_envs import CentralEnv

    ACTION = 0

    def always(env, actions):
        return types.SimpleNamespace(policy=np.resize(actions, env.briefing.sizes[:3]))

    def by_global(env, seed):
        return always(env, ACTION)

    def unseeded(env, seed):
        simulator = env.vector(50)
        simulator.reset()
        seen = simulator.step(simulator.action_space.sample())[0]
        drawn = [env.action_space("agent_0").sample(), *CentralEnv(env.mdp).action_space.sample()]
        return always(env, [*drawn, *seen[:, 0] % 5, *np.random.default_rng().integers(5, size=9)])

    def lazy_torch(env, seed):
        import torch
        return always(env, torch.randint(5, (99,)).numpy())

    def subprocess_envs(env, seed):
        from gymnasium.vector import AsyncVectorEnv
        envs = AsyncVectorEnv([lambda: CentralEnv(env.mdp)])
        envs.reset()
        envs.close()
        return always(env, 1)

    def noisy(env, seed):
        subprocess.run([sys.executable, "-c", "print('from a child')"])
        ctypes.CDLL(None).puts(b"from C")
        return always(env, 0)

    def with_children(env, seed, crash=False):
        forked = multiprocessing.get_context("fork").Process(target=time.sleep, args=(120,))
        forked.start()
        started = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(120)"])
        pathlib.Path("draft").write_text(f"{os.getpid()} {forked.pid} {started.pid}")
        os.rename("draft", "pids")
        os._exit(9) if crash else time.sleep(120)
"""


def values(result):
    assert not result.failures
    return {
        (*pair, seed): run.curve[-1].value for pair, runs in result.runs.items() for seed, run in runs.items()
    }


@pytest.mark.filterwarnings("error:runs of")
@pytest.mark.slow
def test_equal_seeds_give_equal_runs_in_a_worker_and_here(module_of):
    module_of("mine", METHODS)
    methods = ["mine:unseeded", "mine:subprocess_envs"]
    here = values(compare(methods, TINY, 2, workers=0))
    assert values(compare(methods, TINY, 2, workers=1)) == here
    assert len(set(here.values())) == 3


def test_torch_is_seeded_even_if_the_run_imports_it(module_of):
    pytest.importorskip("torch", reason="needs marls[baselines]")
    module_of("mine", METHODS)
    there, here = (values(compare(["mine:lazy_torch"], TINY, 2, workers=count)) for count in (1, 0))
    assert there == here


def test_a_global_that_a_worker_would_not_see_is_still_obeyed(module_of):
    module = module_of("mine", METHODS)
    before = values(compare(["mine:by_global"], TINY, 1, workers=0))
    module.ACTION = 3
    with pytest.warns(UserWarning, match="not the same in a worker"):
        after = values(compare(["mine:by_global"], TINY, 1, workers=1))
    assert before != after == values(compare(["mine:by_global"], TINY, 1, workers=0))


@pytest.mark.slow
def test_a_method_of_the_main_script_runs_in_a_worker_and_is_found_again(tmp_path):
    script = textwrap.dedent(METHODS) + textwrap.dedent("""
        from marls_agents import compare
        result = compare([by_global], ["coverage-tiny"], 1, folder="runs", workers=1)
        print(result.done, result.notes, result.errors())
    """)
    (tmp_path / "script.py").write_text(script)
    for printed in "1 [] []\n", "0 [] []\n":
        done = python(tmp_path, "script.py").communicate(timeout=100)
        assert done[0] == printed and "in this process" not in done[1]


def command(folder, *words):
    return python(folder, "-m", "marls_agents", "compare", "--task", *TINY, "--seeds", "1", "--json", *words)


def python(folder, *words):
    root = str(Path(marls_agents.__file__).parents[1])
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A job that a shell put in the background ignores Ctrl-C, and its children would too.
    hearing = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    return subprocess.Popen(
        [sys.executable, *words],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": root},
        preexec_fn=hearing,
        **pipes,
    )


@posix
@pytest.mark.parametrize("workers", "01")
@pytest.mark.slow
def test_json_stays_json_whatever_a_method_prints(workers, module_of, tmp_path):
    module_of("mine", METHODS + "\n    print('on import')")
    out, err = command(tmp_path, "--method", "mine:noisy", "--workers", workers).communicate(timeout=100)
    assert json.loads(out)["done"] == 1
    assert all(line in err for line in ("on import", "from a child", "from C"))


@posix
@pytest.mark.parametrize(("ending", "status"), [("SIGINT", 130), ("SIGKILL", -9), ("crash", 1)])
@pytest.mark.slow
def test_a_methods_subprocesses_end_with_the_comparison(ending, status, module_of, tmp_path):
    module_of("mine", METHODS)
    running = command(tmp_path, "--method", f"mine:with_children crash={ending == 'crash'}", "--workers", "1")
    while not (tmp_path / "pids").exists() and running.poll() is None:
        time.sleep(0.05)
    if ending != "crash":
        running.send_signal(getattr(signal, ending))
    # They all hold standard error open for as long as they live.
    running.communicate(timeout=60)
    assert (running.returncode, len((tmp_path / "pids").read_text().split())) == (status, 3)


def test_a_run_plans_with_one_thread_however_many_its_caller_has(monkeypatch):
    seen, start = [], Clock.allows
    monkeypatch.setattr(Clock, "allows", lambda *given: seen.append(cores.threads()) or start(*given))
    with cores.using(4):
        values(compare(["plan"], TINY, seeds=1, workers=0))
    assert set(seen) == {1}
