"""The metrics of a run, computed from a stream of messages in bounded memory.

`measurement` takes the messages and feeds the other modules; `summarize` turns it into a `Summary`.
Nothing here reads a bag or writes a file.
"""
