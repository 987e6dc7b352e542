"""The state of one replicate: its molecules, its clock and its random numbers."""
