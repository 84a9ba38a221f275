"""Choosing a discretisation, estimating its error, and improving it until the tolerance is met."""
