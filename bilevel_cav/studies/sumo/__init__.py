"""The stack against SUMO's own controls. `run` runs them; the others present the results."""
