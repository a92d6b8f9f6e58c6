# The leaderboard in the README: marls compare benchmarks/leaderboard.yaml --overview --markdown
# The sets on public maps are scored if MARLS_SUITE_DATA names a folder that holds them.
version: 1
seeds: 5
episodes: 2000
tasks:
  - suite-v3
methods:
  - {method: plan, only_on: [coverage*, exploration*, placement*]}
  - {method: gpo, only_on: [coverage*, exploration*, placement*]}
  - {method: receding, only_on: [mapping*, tracking*]}
  - greedy
  - scripted
  - marginal-ppo
  - {method: marginal-ppo, credit: ordered, only_on: [coverage-v3, exploration-v3, tracking-v3]}
  - {method: marginal-ppo, credit: team, only_on: [coverage-v3, exploration-v3, tracking-v3]}
  - {method: mappo, episodes: 10000}
