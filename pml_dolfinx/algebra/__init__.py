"""Element matrices, static condensation, the DtN border and MUMPS: from a grid and its forms to a field."""
