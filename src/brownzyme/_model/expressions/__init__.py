"""Arithmetic in names and units: its trees, its parser, and the scope of a model's names."""
