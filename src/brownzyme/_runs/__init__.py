"""Runs a study: replicates, checkpoints, threads and clusters."""
