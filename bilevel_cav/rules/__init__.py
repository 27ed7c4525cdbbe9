"""The traffic rules, each in one place: following distance, and right of way.

Layer 2. They take plain values, so the coordinator, the vehicles and the simulator share them.
It imports only `model`.
"""
