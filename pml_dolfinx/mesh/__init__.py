"""Meshes as arrays: cells, topology, curving, refinement, point location and partitioning."""
