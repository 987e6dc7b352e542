"""One module for each study. Each prints its table, and exits with its verdict."""
