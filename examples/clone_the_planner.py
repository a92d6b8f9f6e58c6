"""Behaviour cloning: fit a network to what `plan` does, and score it on instances that it has not seen.

pip install torch==2.13.0
marls demonstrate coverage --instances 0..499 --episodes 4 --out coverage.npz
python examples/clone_the_planner.py coverage coverage.npz [UPDATES]
"""

import sys

import torch
from torch import nn

from marls_agents import Demonstrations, evaluate_policy
from marls_envs import Instances

TASK, PATH = sys.argv[1:3]
UPDATES = int(sys.argv[3]) if len(sys.argv) > 3 else 3000

shown = Demonstrations.load(PATH)
# A step pays for where the agents are, so the last action changes nothing and is no example.
views = torch.from_numpy(shown.observations[:, :-2]).flatten(0, 2)
actions = torch.from_numpy(shown.actions[:, :-1]).flatten()
spread = views.std(dim=0).clamp(min=0.1)
middle = views.mean(dim=0)

torch.manual_seed(0)
network = nn.Sequential(
    nn.Linear(views.shape[1], 256),
    nn.ReLU(),
    nn.Dropout(0.3),
    nn.Linear(256, 128),
    nn.ReLU(),
    nn.Dropout(0.3),
    nn.Linear(128, shown.action_masks.shape[-1]),
)
optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.3)
schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 3e-3, total_steps=UPDATES)
for _ in range(UPDATES):
    batch = torch.randint(len(views), (512,))
    loss = nn.functional.cross_entropy(network((views[batch] - middle) / spread), actions[batch])
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    schedule.step()
network.eval()


@torch.no_grad()
def clone(views):
    """From (teams, agents, numbers) to (teams, agents)."""
    return network((torch.from_numpy(views) - middle) / spread).argmax(dim=-1).numpy()


print(f"The teacher: {shown}")
print(f"The clone, on the test set: {evaluate_policy(Instances(TASK, 'test'), clone)}")
