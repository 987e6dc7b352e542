"""The reaction-diffusion equation by finite volumes. docs/theory/finite-volumes.md describes the method."""
