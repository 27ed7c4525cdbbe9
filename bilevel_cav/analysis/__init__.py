"""From the messages of a run to its figures, tables and report, and the check of any bag.

Layer 4. It imports layers 1 to 3, and never the simulator.
"""
