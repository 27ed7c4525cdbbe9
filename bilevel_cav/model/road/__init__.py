"""The junction, and the paths and timed crossings that lead through it."""
