"""Choosing sites in one step, for a `FacilityProblem`.

solvers     the form and the search that suit a problem
problem     `SiteProblem`, which every form implements
incumbent   the best sites and the bound, which every search keeps
table       the forms with a table of all pairs, which `branching` searches
near/       the form with coordinates alone, which `large/` searches
fewest      the fewest sites that cover enough, with the swaps of `set_cover`
"""
