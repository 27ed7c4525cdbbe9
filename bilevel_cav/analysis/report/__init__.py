"""The HTML report of a run, its pictures, and the parts that other reports share.

`run_report` writes the page, and the scripts in `assets/` draw its views. Only `drawing` and
`animation` import matplotlib.
"""
