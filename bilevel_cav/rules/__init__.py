"""The traffic rules, each in one place: following distance, and right of way.

`spacing` is the following distance, `right_of_way` the order within a lane, and `authority` how far
the later of two vehicles may drive under `spacing: fail_safe`.

Layer 2. They take plain values, so the coordinator, the vehicles and the simulator share them.
It imports only `model`.
"""
