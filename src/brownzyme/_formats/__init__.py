"""Files to and from a Model: TOML, SBML and Antimony."""
