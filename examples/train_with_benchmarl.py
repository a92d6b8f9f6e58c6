"""BenchMARL's MAPPO on changing instances, scored on unseen ones.

BenchMARL needs an older TorchRL than marls's own baselines, so give it a virtual environment of its own:
pip install . torch==2.13.0 benchmarl; python examples/train_with_benchmarl.py [EPISODES]
"""

import sys
import tempfile

import torch
from benchmarl.algorithms import MappoConfig
from benchmarl.environments.pettingzoo.common import PettingZooClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models.mlp import MlpConfig
from tensordict import TensorDict
from torchrl.envs import ExplorationType, PettingZooWrapper, set_exploration_type

from marls_agents import evaluate_policy
from marls_envs import Instances, make

EPISODES = int(sys.argv[1]) if len(sys.argv) > 1 else 600
TASK, HORIZON = "DroneCoverage-v0", 20


class MarlsTask(PettingZooClass):
    """`name` is the id of a task, and `config` holds the options of `make`."""

    def get_env_fun(self, num_envs, continuous_actions, seed, device):
        return lambda: PettingZooWrapper(
            make(self.name, **self.config),
            categorical_actions=True,
            return_state=True,
            seed=seed,
            device=device,
        )

    def supports_continuous_actions(self):
        return False

    def supports_discrete_actions(self):
        return True

    def has_render(self, env):
        return False

    def max_steps(self, env):
        return self.config["horizon"]

    @staticmethod
    def env_name():
        return "marls"


config = ExperimentConfig.get_from_yaml()
config.loggers, config.create_json, config.evaluation = [], False, False  # by default it logs to wandb
config.max_n_frames, config.lr, config.gamma = EPISODES * HORIZON, 3e-3, 0.8
config.on_policy_collected_frames_per_batch, config.on_policy_n_envs_per_worker = 20 * HORIZON, 1
config.on_policy_minibatch_size, config.on_policy_n_minibatch_iters = 200, 4
algorithm, model = MappoConfig.get_from_yaml(), MlpConfig.get_from_yaml()
algorithm.lmbda, model.num_cells = 0.7, [64, 64]

with tempfile.TemporaryDirectory() as config.save_folder:
    task = MarlsTask(TASK, {"instances": "train", "observations": "local", "horizon": HORIZON})
    experiment = Experiment(task, algorithm, model, seed=0, config=config)
    experiment.run()


@torch.no_grad()
def policy(views):
    """From (teams, agents, numbers) to (teams, agents). The agents form one group, called `agent`."""
    group = TensorDict({"observation": torch.from_numpy(views)}, views.shape[:2])
    with set_exploration_type(ExplorationType.DETERMINISTIC):
        return experiment.policy(TensorDict({"agent": group}, len(views)))["agent", "action"].numpy()


print(evaluate_policy(Instances(TASK, "test"), policy))
