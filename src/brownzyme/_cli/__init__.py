"""The command line: arguments in, calls, printing."""
