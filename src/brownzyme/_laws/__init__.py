"""A rate law as a rule for molecules: contacts, a constant, and factors read from neighbours. Knows no step."""
