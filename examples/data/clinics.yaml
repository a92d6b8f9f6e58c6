# Where should three more clinics open, beside the one at the harbour?
version: 1
task: placement
demand: homes.csv
sites: lots.geojson
existing: [Harbour]
agents: 3
objective: cover
radius: 1000
