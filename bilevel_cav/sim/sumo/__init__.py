"""The stack in SUMO, and the signals and stop signs to compare it with.

It runs netconvert and libsumo, which are optional and loaded on first use, and writes their files
into the folder that it is given.
"""
