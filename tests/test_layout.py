"""What importing costs, where it works, and what each layer may know."""

import ast
import dataclasses
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from functools import cache
from pathlib import Path

import pytest

import marls_envs
from marls_envs.tasks.registry import BY_NAME


def output_of(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, **options
    ).stdout


def test_problems_import_no_solver_and_planning_imports_no_torch():
    code = """
import importlib, pkgutil, sys, marls_envs
for module in pkgutil.walk_packages(marls_envs.__path__, "marls_envs."):
    importlib.import_module(module.name)
print("marls_agents" in sys.modules)
from marls_agents import UCBGVI, plan
print("torch" in sys.modules)
"""
    assert output_of(code).split() == ["False", "False"]


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    # Files in the place of folders stop even a superuser.
    package = shutil.copytree(
        Path(marls_envs.__file__).parent,
        tmp_path / "marls_envs",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    blocked = tmp_path / "blocked"
    for path in [blocked, *(source.with_name("__pycache__") for source in package.rglob("*.py"))]:
        path.touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked / "below"))
    code = """
import marls_envs, marls_envs.model.reach as module
mdp = marls_envs.TeamMDP([[[0, 1]], [[0, 1]]], [0], 2, marls_envs.Coverage([[0], [1]]))
print(module._search.stats.cache_path, module.reach(mdp.dynamics, 0, [0]).counts.tolist())
"""
    assert output_of(code, cwd=tmp_path, env=os.environ | places).strip() == "None [1, 2]"


@pytest.mark.slow
def test_results_do_not_depend_on_the_number_of_threads():
    code = """
from marls_agents import gpo
from marls_envs import make_mdp
made = gpo(make_mdp("MapExploration-v0", preset="medium", n_agents=2))
print(repr(made.value), repr(made.upper_bound), made.policy.actions.sum())
"""
    settings = [dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], count) for count in "12"]
    assert len({output_of(code, env=os.environ | setting) for setting in settings}) == 1


@cache
def parsed():
    root = Path(marls_envs.__file__).parents[1]
    paths = [path for package in ("marls_envs", "marls_agents") for path in (root / package).rglob("*.py")]
    return {path.relative_to(root): list(ast.walk(ast.parse(path.read_text("utf-8")))) for path in paths}


def sources(*excluded):
    kept = [path for path in parsed() if not set(excluded) & set(path.parts)]
    return ((path.name, node) for path in kept for node in parsed()[path])


def test_only_the_command_line_spells_out_flags():
    nodes = list(sources("cli"))
    docstrings = {id(node.value) for _, node in nodes if isinstance(node, ast.Expr)}
    texts = [
        (name, node.value)
        for name, node in nodes
        if isinstance(node, ast.Constant) and id(node) not in docstrings
    ]
    assert [(name, text) for name, text in texts if re.search(r"(^|[ (])--[a-z]", str(text))] == []


def test_only_tasks_ask_which_task_or_reward_they_have():
    families = {"Coverage", "FacilityLocation", "InformationGain", "ItemReward"}
    for name, node in sources("tasks"):
        if isinstance(node, ast.Compare):
            constants = {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
            assert not constants & set(BY_NAME), (name, node.lineno)
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "isinstance":
            assert not {getattr(part, "id", "") for part in ast.walk(node)} & families, (name, node.lineno)


def test_no_two_classes_share_a_name():
    names = Counter(node.name for _, node in sources() if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_solvers_read_the_rules_in_one_package():
    fields = {field.name for field in dataclasses.fields(marls_envs.Rules)}
    for name, node in sources("marls_envs", "constraints"):
        if isinstance(node, ast.Attribute) and getattr(node.value, "attr", "") == "rules":
            assert node.attr not in fields, (name, node.lineno)


def test_kernels_take_few_arguments():
    for name, node in sources():
        marks = {getattr(each, "id", "") for each in getattr(node, "decorator_list", ())}
        if marks & {"kernel", "subkernel"}:
            assert len(node.args.args) <= 10, (name, node.name)
