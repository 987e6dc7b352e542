"""What the user states: space, species, reactions, expressions and units. Immutable, and free of Numba."""
