"""Moves molecules: whole populations in blocks, single ones to a given time, and out of protective domains."""
