"""Every combination of some settings, on several seeds. `run` has the whole of it.

`grid` says what to run and `case` runs one. `pools`, `process` and `journal` run any jobs, here or
on Dask, and remember them. The other modules present the results.
"""
