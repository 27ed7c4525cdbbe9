"""Recorded inputs through today's coordinator and planners, against what they did then."""
