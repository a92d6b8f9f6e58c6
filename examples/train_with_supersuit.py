"""One Stable-Baselines3 PPO for every agent, through SuperSuit's vectoriser, scored exactly.

pip install 'marls[baselines]' supersuit; python examples/train_with_supersuit.py [EPISODES]
"""

import sys

import numpy as np
import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

from marls_agents import Policy, evaluate, gpo
from marls_envs import make

EPISODES = int(sys.argv[1]) if len(sys.argv) > 1 else 400
COPIES = 20

env = make("DroneCoverage-v0", n_agents=2, horizon=10, observations="features")
n_agents, horizon, n_states, _ = env.mdp.sizes

# Without an id in their observations, agents that share a network all fly the same route.
envs = supersuit.pettingzoo_env_to_vec_env_v1(supersuit.agent_indicator_v0(env))
envs = supersuit.concat_vec_envs_v1(envs, COPIES, base_class="stable_baselines3")
envs.venv.reset(seed=0)  # PPO(seed=) fails on SuperSuit's env, so seed it and the networks apart
set_random_seed(0)

model = PPO(
    "MlpPolicy", envs, 3e-3, n_steps=horizon, batch_size=200, n_epochs=4, gae_lambda=0.7, device="cpu"
)
model.learn(EPISODES * horizon * n_agents)  # each agent's step counts as one

# Ask the network about every agent, step and state: that table is a Policy.
agents, steps, states = np.indices((n_agents, horizon, n_states)).reshape(3, -1)
seen = np.hstack([env.encoding().each(states, steps), np.eye(n_agents)[agents]])
policy = Policy(model.predict(seen, deterministic=True)[0].reshape(n_agents, horizon, n_states))
print(f"PPO earns {evaluate(env.mdp, policy).value:.3f}, and GPO {gpo(env.mdp).value:.3f}")
