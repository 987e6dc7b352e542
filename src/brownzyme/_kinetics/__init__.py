"""From a Model to a Mechanism: contacts, neighbour functions, radii, the step and error estimates."""
