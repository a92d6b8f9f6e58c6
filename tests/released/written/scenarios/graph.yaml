task: coverage
graph: ../roads.csv
columns: site=from,point=to,distance=length
starts: Mill
team:
  - {start: School}
  - {radius: 5}
