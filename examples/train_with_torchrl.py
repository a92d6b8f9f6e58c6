"""A policy gradient in TorchRL, through its PettingZoo wrapper, with action masks, scored exactly.

pip install torchrl; python examples/train_with_torchrl.py [EPISODES]
"""

import sys

import numpy as np
import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import PettingZooWrapper, check_env_specs
from torchrl.modules import MaskedCategorical, ProbabilisticActor

from marls_agents import Policy, evaluate, gpo
from marls_envs import make

EPISODES = int(sys.argv[1]) if len(sys.argv) > 1 else 100
BATCH = 5

team = make("DroneCoverage-v0", n_agents=2, horizon=10, observations="features", masks=True)
n_agents, horizon, n_states, n_actions = team.mdp.sizes
env = PettingZooWrapper(team, use_mask=True, seed=0)  # the agents form one group, "agent"
check_env_specs(env)

torch.manual_seed(0)
weights = torch.zeros(n_agents, team.encoding().width(), n_actions, requires_grad=True)


def logits(features):
    """A linear layer for each agent: (..., K, D) to (..., K, A)."""
    return torch.einsum("...kd,kda->...ka", features, weights)


actor = ProbabilisticActor(
    TensorDictModule(logits, [("agent", "observation", "observation")], [("agent", "logits")]),
    in_keys={"logits": ("agent", "logits"), "mask": ("agent", "action_mask")},
    out_keys=[env.action_key],
    distribution_class=MaskedCategorical,
    default_interaction_type="random",
)
optimiser = torch.optim.Adam([weights], lr=0.05)
for _ in range(EPISODES // BATCH):
    with torch.no_grad():
        batch = torch.stack([env.rollout(horizon, actor) for _ in range(BATCH)])
    rewards = batch["next", "agent", "reward"][:, :, 0]  # every agent gets the team's: count it once
    to_go = rewards.flip(1).cumsum(1).flip(1)
    loss = -(actor.get_dist(batch).log_prob(batch[env.action_key]) * (to_go - to_go.mean(0))).mean()
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()

# Ask the network about every step, state and agent: that table is a Policy.
steps, states, _ = np.indices((horizon, n_states, n_agents))
policy = Policy(
    logits(torch.from_numpy(team.encoding().each(states, steps))).argmax(-1).permute(2, 0, 1).numpy()
)
print(f"TorchRL earns {evaluate(team.mdp, policy).value:.3f}, and GPO {gpo(team.mdp).value:.3f}")
