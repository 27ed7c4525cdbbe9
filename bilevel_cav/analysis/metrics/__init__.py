"""The measures of a run, taken from a stream of messages. `measurement` is the way in."""
