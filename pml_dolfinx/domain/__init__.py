"""The user's names as tags on a mesh, the open boundary, and the cells of the layer."""
