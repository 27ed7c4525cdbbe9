"""`bilevel-cav check`: any robot's bag, passed through the code that would drive on it."""
