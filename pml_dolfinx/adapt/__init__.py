"""The first choice of a discretisation, the error estimate, marking and refinement."""
