"""Smoldyn's configuration files, written from its manual and from how it runs."""
