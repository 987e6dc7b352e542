"""Turns Smoldyn's panels and compartments into our space, regions and surfaces."""
