"""Finding pairs within reach, and nearest neighbours."""
