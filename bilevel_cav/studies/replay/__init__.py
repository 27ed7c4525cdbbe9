"""Recorded inputs through the current coordinator and planners, against the recorded outputs.

`run` is the entry point. `dispatch` hands each message to the replay of the node that it concerns.
"""
