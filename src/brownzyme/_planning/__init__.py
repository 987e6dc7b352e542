"""What a step needs: radii, corrections, the step itself and its cost. It ends in the engine's tables."""
