"""The command `pml-dolfinx`. Only `solving` loads MPI and DOLFINx."""
