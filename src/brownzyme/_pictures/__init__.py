"""Plots and pages. They read results, and nothing that computes reads them."""
