"""The equations at one frequency: UFL forms, coordinate systems, materials, conditions, sources, backgrounds."""
