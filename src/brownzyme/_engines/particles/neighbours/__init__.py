"""Searches for the molecules near a point, a partner or a surface."""
