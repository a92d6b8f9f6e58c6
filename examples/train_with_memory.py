"""sb3-contrib's RecurrentPPO, with an LSTM for each agent, on maps that are hidden until they are seen.

pip install 'marls[baselines]' sb3-contrib; python examples/train_with_memory.py [EPISODES]
"""

import sys

from sb3_contrib import RecurrentPPO

from marls_agents import evaluate_policy, sb3_vec_env
from marls_envs import make

EPISODES = int(sys.argv[1]) if len(sys.argv) > 1 else 2000

env = make("UnknownMapping-v0", preset="small", instances="train", observations="local")
n_agents, horizon = env.mdp.n_agents, env.mdp.horizon
model = RecurrentPPO(
    "MlpLstmPolicy",
    sb3_vec_env(env, n_teams=25),
    3e-3,
    n_steps=horizon,
    batch_size=500,
    n_epochs=4,
    gamma=0.8,
    gae_lambda=0.7,
    policy_kwargs={"lstm_hidden_size": 64, "net_arch": [64]},
    seed=0,
    device="cpu",
)
model.learn(EPISODES * horizon * n_agents)  # each agent's step counts as one
print(evaluate_policy(env.instances.of("test").first(20), model))
