"""What several studies share in running their models and reading the results."""
