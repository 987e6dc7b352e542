"""A model's time, variables and actions as they run. Every engine uses the same."""
