"""Proposing, testing and firing reactions, and measuring their errors."""
