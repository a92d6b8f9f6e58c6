task: exploration
preset: medium
starts: 1,2;3,4
footprint: [[0, 0], [1, 0], [0, -1]]
cumulative: false
