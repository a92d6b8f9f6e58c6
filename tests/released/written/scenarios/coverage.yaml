version: 1
task: coverage
map: ../office.txt
targets: ../visits.csv
columns: {weight: callers, step: step}
cell_size: 1
agents: 3
horizon: 3
starts: [1, 7]
radius: 2
detection: 0.95
slip: 0
wind: left
cumulative: true
team:
  - count: 2
  - {start: [22, 8], radius: 4, detection: 0.6, slip: 0.2}
method: gpo
time_limit: 2.5
seed: 7
