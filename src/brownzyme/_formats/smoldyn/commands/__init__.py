"""Reads Smoldyn's commands, and writes the files of those that observe."""
