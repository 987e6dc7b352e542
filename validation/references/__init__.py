"""Answers that share nothing with the particle engines."""
