"""Making and storing the runs of a comparison."""
