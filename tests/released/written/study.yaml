version: 1
seeds: [3]
episodes: 3
tasks:
  - coverage-tiny
  - {task: DroneCoverage-v0, name: windy, map: office.txt, n_agents: 2, horizon: 4, wind: left, slip: [0, 0.2]}
  - clinics.yaml
methods:
  - plan
  - gpo
  - ucb-gvi
  - ucb-gvi-unpooled
  - {method: ucb-gvi, name: as printed, mode: paper, episodes: 2}
  - greedy
  - alone
  - random
