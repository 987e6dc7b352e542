"""What is measured of a result, as tables: counts, profiles, slices, maps of surfaces, and motion."""
