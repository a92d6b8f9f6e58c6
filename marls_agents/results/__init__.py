"""What a planner returns: the plan, its summary and its file."""
