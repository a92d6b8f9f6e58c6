"""A method of your own for `marls compare`: independent Q-learning.

From this folder: marls compare --methods gpo,ucb-gvi --method "q_learning:QLearning rate=0.2"
"""

import numpy as np


class QLearning:
    given = "samples"  # it reads neither the reward oracle nor the model

    def __init__(self, env, seed, rate=0.2, exploration=0.1):
        self.env, self.rate, self.exploration = env, rate, exploration
        self.rng = np.random.default_rng(seed)
        n_agents, horizon, n_states, n_actions = env.briefing.sizes
        self.q = np.zeros((n_agents, horizon + 1, n_states, n_actions))

    def learn(self, episodes):
        """Play that many more episodes."""
        for _ in range(episodes):
            seen, _ = self.env.reset(seed=int(self.rng.integers(2**31)))
            while self.env.agents:
                tables = dict(zip(self.env.agents, self.q, strict=True))
                values = {name: tables[name][step, state] for name, (state, step) in seen.items()}
                actions = {name: self.choose(own) for name, own in values.items()}
                seen, rewards, *_ = self.env.step(actions)
                for name, (state, step) in seen.items():
                    target = rewards[name] + tables[name][step, state].max()
                    values[name][actions[name]] += self.rate * (target - values[name][actions[name]])

    def choose(self, values):
        noise = 1e9 if self.rng.random() < self.exploration else 1e-9  # the small noise breaks ties
        return (values + noise * self.rng.random(len(values))).argmax()

    @property
    def policy(self):
        """The action of each agent, at each step, in each state: (K, H, S)."""
        return self.q[:, :-1].argmax(axis=-1)
