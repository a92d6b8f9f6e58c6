task: placement
demand: ../homes.csv
sites: ../lots.geojson
existing: [Harbour, Quarry]
agents: 1..3
objective: cover
radius: 1000
horizon: 4
starts: [Mill]
neighbours: 3
