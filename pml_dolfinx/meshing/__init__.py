"""gmsh model -> curved grid -> layer erected and tagged -> distributed DOLFINx mesh. Only this stage imports gmsh."""
