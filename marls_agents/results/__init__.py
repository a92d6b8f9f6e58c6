"""What solvers return.

`result`, `details`, `summary`, `text`, `records` and `mission` serve any kind of problem, and outputs read
nothing else. `plan` is the result for a `TeamMDP`; `base`, `runs` and the `plan_*` modules are its parts.
"""
