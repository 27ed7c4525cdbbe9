"""The HTML report of a run, its pictures, and the parts that other reports share."""
