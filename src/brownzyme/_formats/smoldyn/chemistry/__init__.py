"""Turns Smoldyn's species, reactions and changes into our species, reactions and actions."""
