"""SBML and Antimony: a document becomes a Scheme, which is given a space and written as a model's sections."""
