"""Chooses the time step, and the substeps beside surfaces."""
