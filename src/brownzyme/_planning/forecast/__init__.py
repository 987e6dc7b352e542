"""What a run is expected to do, from the well-mixed equations and from where its molecules start."""
