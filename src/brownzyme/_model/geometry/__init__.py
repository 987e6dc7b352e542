"""Shapes, and the space that they make. Outside the engine, only this and the viewer know one kind from another."""
