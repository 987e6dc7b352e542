"""Writes a mechanism as the tables that the particle engine reads."""
