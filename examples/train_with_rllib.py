"""RLlib's PPO, one network for all agents, on changing instances, scored on unseen ones.

It drives RLlib's env runner and learner in this one process, so no Ray cluster is started. On a cluster,
`config.build_algo()` takes the place of the loop.

RLlib pins an older Gymnasium, so give it a virtual environment of its own:
pip install . torch==2.13.0 'ray[rllib]'; python examples/train_with_rllib.py [EPISODES]
"""

import os
import sys

os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"  # or any call into Ray would start it

import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.rllib.env.multi_agent_env_runner import MultiAgentEnvRunner
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune import register_env

from marls_agents import evaluate_policy
from marls_envs import Instances, make

EPISODES = int(sys.argv[1]) if len(sys.argv) > 1 else 600
TASK, BATCH = "DroneCoverage-v0", 20

register_env("marls", lambda options: ParallelPettingZooEnv(make(TASK, **options)))
config = (
    PPOConfig()
    .environment("marls", env_config={"instances": "train", "observations": "local"})
    .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared")
    .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[64, 64], vf_share_layers=False))
    .training(lr=3e-3, gamma=0.8, lambda_=0.7, use_kl_loss=False)
    .env_runners(num_env_runners=0)
    .debugging(seed=0)
)
runner = MultiAgentEnvRunner(config=config)
learner = config.build_learner(spaces=runner.get_spaces())
for update in range(EPISODES // BATCH):
    runner.module.set_state(learner.module.get_state(inference_only=True))
    episodes = runner.sample(num_episodes=BATCH)
    steps = {"num_env_steps_sampled_lifetime": update * sum(map(len, episodes))}
    learner.update(
        episodes=episodes, timesteps=steps, num_epochs=4, minibatch_size=800, shuffle_batch_per_epoch=True
    )


@torch.no_grad()
def policy(views):
    """From (teams, agents, numbers) to (teams, agents)."""
    found = learner.module["shared"].forward_inference({"obs": torch.from_numpy(views).flatten(0, 1)})
    return found["action_dist_inputs"].argmax(dim=-1).reshape(views.shape[:2]).numpy()


print(evaluate_policy(Instances(TASK, "test"), policy))
