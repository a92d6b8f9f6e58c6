"""One Stable-Baselines3 PPO for every agent, on the compiled vector env, scored on unseen instances.

pip install 'marls[baselines]'; python examples/train_with_sb3.py [EPISODES]
"""

import sys

from stable_baselines3 import PPO

from marls_agents import evaluate_policy, sb3_vec_env
from marls_envs import make

EPISODES = int(sys.argv[1]) if len(sys.argv) > 1 else 2000

env = make("DroneCoverage-v0", instances="train", observations="local")
n_agents, horizon = env.mdp.n_agents, env.mdp.horizon
envs = sb3_vec_env(env, n_teams=25)
model = PPO(
    "MlpPolicy",
    envs,
    3e-3,
    n_steps=horizon,
    batch_size=500,
    n_epochs=4,
    gamma=0.8,
    gae_lambda=0.7,
    seed=0,
    device="cpu",
)
model.learn(EPISODES * horizon * n_agents)  # each agent's step counts as one
print(evaluate_policy(env.instances.of("test"), model))
