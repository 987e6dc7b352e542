"""What all compiled code shares: the compile policy, and expressions as data."""
