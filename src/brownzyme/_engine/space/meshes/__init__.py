"""What the engine asks of one mesh."""
