"""Choosing sites under capacities, costs, closures or a longest trip, for a `SitingProblem`.

model       `Model`, the one form that every objective is put in, and its exact value
minimiser   the search for one model, which calls on the next four
exchanges   local search where points are assigned, with or without capacities
swaps       local search where they are only covered
tree        branch and bound on the Lagrangian bound of `relaxation`, which also thins the model
program     what is left, for HiGHS
center      bisection on the longest trip
search      from the problem to its models, and back
plan        the results
"""
