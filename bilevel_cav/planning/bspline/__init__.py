"""The paper's local planner: a B-spline, optimised inside the tunnel.

`lattice_search` proposes guide paths, `collision_cost` and `feasibility_cost` are terms of `cost`,
`lbfgs` minimises it, and `planner` calls them in turn.
"""
