# marls compare examples/compare.yaml --report comparison.html
version: 1
seeds: 3
episodes: 200
tasks:
  - coverage-tiny                # from `marls suite`
  - task: DroneCoverage-v0       # any task, with its options
    name: windy
    n_agents: 3
    horizon: 12
    wind: left
    slip: 0.2
methods:
  - gpo
  - ucb-gvi
  - method: ucb-gvi
    name: ucb-gvi as printed
    mode: paper
    episodes: 50                 # a budget of its own
  - greedy
  - alone
  - random
