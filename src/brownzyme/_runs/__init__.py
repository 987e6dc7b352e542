"""Running models: replicates, sweeps, checkpoints and clusters."""
