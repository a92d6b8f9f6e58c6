import json
import pickle
from dataclasses import replace

from marls_agents import gpo, load
from marls_envs import make_mdp


def test_attributes_and_details_are_the_same_data(tmp_path):
    plan = replace(gpo(make_mdp("exploration", size=4, agents=1, horizon=3)), details={"own": 1})
    assert (plan.stopped, plan.notes, plan.seed) == (None, [], 0)
    plan.notes.append("a default is not shared")
    assert plan.notes == [] and plan.details == {"own": 1}

    plan.stopped = "time limit"
    plan.details |= {"least_possible": 2}
    assert json.loads(json.dumps(plan.details)) == {"own": 1, "stopped": "time limit", "least_possible": 2}
    plan.save(tmp_path / "a.plan")
    for copy in load(tmp_path / "a.plan"), pickle.loads(pickle.dumps(plan)):
        assert (copy.stopped, copy.least_possible, copy.details["own"]) == ("time limit", 2, 1)
