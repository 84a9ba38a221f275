"""Case files and the command line.

A case is read and checked with the standard library alone. Only `solving` loads MPI and DOLFINx.
"""
