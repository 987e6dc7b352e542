"""Random models, and meshes and rate laws to test with."""
