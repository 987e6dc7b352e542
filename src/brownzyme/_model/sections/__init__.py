"""The sections of a model file: checked into a System, changed, and written as text."""
