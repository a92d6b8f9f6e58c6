"""Routes for rewards that pay for each item once: team orienteering with overlapping views.

A *walk* is the sequence of states that one agent is meant to pass. From each state an agent has a *view* of
some items, and an item pays its weight once, when anyone detects it. The task is to choose a walk for each
agent, no longer than its limit, that finds the most; or to find a *goal* with the least *makespan*, which is
the length of the longest walk. K, H, S, A and M count the agents, steps, states, actions and items.

The problem
    graph           `MoveGraph`: where each action is meant to lead
    visibility      `VisibilityTable`: the views, and the value of a team's walks
    problem         `RoutingProblem` and `Solution`
Construction
    greedy          go on to the view that pays most for its distance
    boustrophedon   lawnmower lanes on a grid
Improvement
    walk_search     `WalkSearch`: iterated local search, which is the way in to all of the above and these:
    annealer        one run of simulated annealing
    moves           its compiled inner loop
    parallel        one run on several cores
From walks to policies
    tables          where moves never slip
    prioritized     the same for agents that must keep apart, by
    space_time      one agent's search through the gaps that the others leave
    stochastic      where moves can slip, by
    tracking        a policy that keeps to a walk

`planners/route_search.py` and `planners/until.py` share out the time among these and the bounds.
"""
