"""Path planners, which find a path round obstacles, and the check of their answers.

Layer 2. It imports only `model`. A planner takes a `problem.Problem`, and is named in `registry`.
`bspline` and `dpqp` hold one planner each, and the modules beside them are what they share.
A *row* is one station of a route's path; a problem's rows run from its `start` to its `end`.
"""
