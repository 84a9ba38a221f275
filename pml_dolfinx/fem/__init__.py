"""Spaces, constraints, assembly, the operator, and the discrete field that it gives."""
