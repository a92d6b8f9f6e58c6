task: placement
distances: ../drive_times.csv
existing: ../lots.geojson
objective: median
