"""The public functions and classes that join the packages below."""
