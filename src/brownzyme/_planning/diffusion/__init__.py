"""Solutions of diffusion problems, from which radii and their corrections are derived."""
