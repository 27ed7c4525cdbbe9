"""The coordinator against SUMO's own controls: the table, plots and report."""
