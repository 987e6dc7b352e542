"""Reads the text of a Smoldyn file into a `Config`."""
