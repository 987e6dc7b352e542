"""The stack machine that evaluates formulas in the kernels, so that a new rate law compiles nothing."""
