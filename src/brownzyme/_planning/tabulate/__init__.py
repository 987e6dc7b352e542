"""Writes a Mechanism as the tables of `_compiled/layout.py`, which are all that the engine knows of a model."""
