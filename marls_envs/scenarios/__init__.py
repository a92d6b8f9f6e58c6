"""A whole job as data, its YAML file, and the problem that it describes."""
