"""What every other package shares: messages, the scenario and fleet files, and the road.

Layer 1. It imports no other package of ours, reads no clock and opens no socket.
"""
