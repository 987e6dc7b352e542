"""Moving molecules: in blocks, on demand, and out of protective domains."""
