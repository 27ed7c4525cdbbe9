"""The junction, and the paths and timed crossings that lead through it.

`intersection` and `arms` lay out a `junction`. A `route` takes one vehicle type through one of its
movements, on a `reference_path`; its geometry is a `path`, and its timing a `crossing`.
"""
