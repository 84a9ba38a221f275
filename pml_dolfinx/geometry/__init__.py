"""All that touches gmsh: its session, scripts, CAD and mesh files, and meshing. It runs on one rank."""
