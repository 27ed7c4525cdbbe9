"""Junctions from the map files of other programs."""
