"""What a run measures of its own errors, and how it chooses its step and the ranges of its laws by them."""
