"""Shapes and surfaces that are made of triangles."""
