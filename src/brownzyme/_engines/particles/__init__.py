"""The stepped and the hybrid particle engine, which share their state, their geometry and their reactions."""
