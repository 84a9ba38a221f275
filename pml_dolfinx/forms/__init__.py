"""The weak forms, in UFL: the stretch, and one file for each equation."""
