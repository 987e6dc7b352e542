"""What the user is told: the errors that are foreseen, those that a run measured, and what they do to the counts."""
