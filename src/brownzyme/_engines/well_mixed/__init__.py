"""The ODE and Gillespie's method. They share no rule with the particle engines, so they can catch their mistakes."""
