"""Results, their file, plots and exports."""
