"""Turns each rate law into partners, a rate constant, and factors that are estimated from the nearest molecules."""
