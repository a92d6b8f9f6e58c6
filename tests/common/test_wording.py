"""Splitting the options that users type."""

import pytest

from marls_agents.experiments.running.choices import parse_choices
from marls_envs import make_mdp
from marls_envs.common.wording import split_words


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (r"map=C:\new\town.map size=3", [r"map=C:\new\town.map", "size=3"]),
        (r'map="\\host\my maps\a.map"', [r"map=\\host\my maps\a.map"]),
        ("log=D:\\runs\\ rate=2 to=E:\\", ["log=D:\\runs\\", "rate=2", "to=E:\\"]),
        (r"""name=two\ words say="a \"b\"" own=it\'s""", ["name=two words", 'say=a "b"', "own=it's"]),
    ],
)
def test_a_backslash_escapes_only_quotes_and_spaces(text, words):
    assert split_words(text) == words


def test_tasks_and_members_keep_a_windows_path(tmp_path, monkeypatch):
    assert parse_choices(r"coverage map=plans\hall.map") == [("coverage", {"map": r"plans\hall.map"})]
    monkeypatch.chdir(tmp_path)
    (tmp_path / "roads.csv").write_text("from,to\nyard,east\\gate\n")
    mdp = make_mdp("coverage", graph="roads.csv", team=[r"start=east\gate"], horizon=2)
    assert mdp.scene.place_ids[mdp.starts[0]] == r"east\gate"
