"""What a study produced: its data, its file, its journal, and comparisons of two."""
