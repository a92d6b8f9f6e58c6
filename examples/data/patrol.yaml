# Two guards and a drone keep watch in an office.
version: 1
task: coverage
map: office.txt
targets: exhibits.csv
horizon: 30
starts: [1, 7]
radius: 2
detection: 0.95
slip: 0
team:
  - count: 2
  - {start: [22, 8], radius: 4, detection: 0.6, slip: 0.2}
