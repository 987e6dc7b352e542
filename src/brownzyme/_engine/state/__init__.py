"""What a replicate is: its molecules, their grids and domains, its time and its random numbers."""
