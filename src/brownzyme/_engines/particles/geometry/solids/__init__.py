"""Boxes, spheres and capsules."""
