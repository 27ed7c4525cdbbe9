"""The paper's local planner: a B-spline, optimised inside the tunnel."""
