"""The rules of a mission, as solvers see them: deadlines, end states and conflicts between agents."""
