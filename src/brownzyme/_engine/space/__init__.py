"""Geometry. The rest of the engine asks only what `questions` lists, and each kind of space has its answers."""
