"""Passing-order policies. Each implements `coordinator.policy.Policy`, and sees only a `Round`.

`beam_search` is the default, and `priority` is the paper's. `fcfs`, `collision_set`, `strs` and
`optimal` are baselines, and `block_by_block` is the test oracle of `priority`. They share
`round_arrays`, `partial_schedule` and `history`. `registry` says how to add one.
"""
