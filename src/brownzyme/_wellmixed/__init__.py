"""The ODE and Gillespie references. They share only the Model with the particle engines."""
