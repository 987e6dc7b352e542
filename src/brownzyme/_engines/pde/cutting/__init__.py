"""Cuts a space and its surfaces into finite volumes."""
