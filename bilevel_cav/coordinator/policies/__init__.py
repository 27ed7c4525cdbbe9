"""Passing-order policies.

To add one, implement `coordinator.policy.Policy` in a module here, and name it in `registry`.
"""
