"""Path planners, which find a way round obstacles, and the check of their answers.

Layer 2. It imports only `model`. A planner takes a `problem.Problem`, and is named in `registry`.
"""
