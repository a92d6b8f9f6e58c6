# The study in docs/benchmarks.md: marls compare benchmarks/study.yaml --overview --markdown
version: 1
seeds: 5
episodes: 3000
tasks:
  - coverage-small
  - exploration-small
  - placement-small
  - {task: coverage-small-unseen, episodes: 20000}
  - {task: exploration-small-unseen, episodes: 20000}
  - {task: placement-small-unseen, episodes: 20000}
methods:
  - plan
  - gpo
  - greedy
  - ucb-gvi
  - random-logs
  - ippo-difference
  - ucb-gvi-unknown
  - random-logs-unknown
  - mappo
  - vdn
  - qmix
  - ippo
  - {method: mappo, name: "mappo, own cell", observations: features, only_on: "*-unseen"}
  - random
