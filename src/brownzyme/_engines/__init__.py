"""The engines that simulate a model: the ODE, Gillespie's method and the particle engines."""
