"""The paper's baseline planner: dynamic programming, then a quadratic program."""
