"""gmsh scripts that give cells of every type."""

import numpy as np

SQUARE = """Point(1) = {-1, -1, 0}; Point(2) = {1, -1, 0}; Point(3) = {1, 1, 0}; Point(4) = {-1, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1}; Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""

RING = """Point(9) = {0, 0, 0};
For i In {0:3}
  Point(1 + i) = {0.4 * Cos(i * Pi / 2), 0.4 * Sin(i * Pi / 2), 0};
  Point(5 + i) = {Cos(i * Pi / 2), Sin(i * Pi / 2), 0};
  Line(9 + i) = {1 + i, 5 + i};
EndFor
For i In {0:3}
  j = (i + 1) % 4;
  Circle(1 + i) = {1 + i, 9, 1 + j}; Circle(5 + i) = {5 + i, 9, 5 + j};
  Curve Loop(1 + i) = {9 + i, 5 + i, -9 - j, -1 - i}; Plane Surface(1 + i) = {1 + i};
EndFor
"""

DISC = RING.replace("Circle(1 + i) = {1 + i, 9, 1 + j}", "Line(1 + i) = {1 + i, 1 + j}")
DISC += "Curve Loop(5) = {1:4}; Plane Surface(5) = {5};"

STRUCTURED = "Transfinite Curve{:} = 3; Transfinite Surface{:}; Recombine Surface{:};\n"

RAISED = "Translate {0, 0, -1} {Surface{:};} Extrude {0, 0, 2} {Surface{:}; Layers{2}; Recombine;}\n"

AROUND_2D = 'Physical Surface("air") = {Surface{:}}; Physical Curve("outer") = CombinedBoundary{Surface{:};};\n'

AROUND_3D = 'Physical Volume("air") = {Volume{:}}; Physical Surface("outer") = CombinedBoundary{Volume{:};};\n'

OCC = 'SetFactory("OpenCASCADE");\n'

# The script, the shape of the cells that are solved on, and the area or volume.
GEOMETRIES = {
    "triangles": (SQUARE + AROUND_2D, "triangle", 4),
    "curved triangles": (OCC + "Disk(1) = {0, 0, 0, 1.3, 1};" + AROUND_2D, "triangle", 1.3 * np.pi),
    "transfinite": (SQUARE + STRUCTURED + AROUND_2D, "quadrilateral", 4),
    "recombined": (SQUARE + "Recombine Surface{1};" + AROUND_2D, "quadrilateral", 4),
    "subdivided": (OCC + "Disk(1) = {0, 0, 0, 1}; Mesh.SubdivisionAlgorithm = 1;" + AROUND_2D, "quadrilateral", np.pi),
    "tetrahedra": (OCC + "Box(1) = {-1, -1, -1, 2, 2, 2};" + AROUND_3D, "tetrahedron", 8),
    "curved tetrahedra": (OCC + "Sphere(1) = {0, 0, 0, 1};" + AROUND_3D, "tetrahedron", 4 * np.pi / 3),
    "extruded": (SQUARE + STRUCTURED.replace("3", "4") + RAISED.replace("{2}", "{3}") + AROUND_3D, "hexahedron", 8),
    "curved hexahedra": (
        DISC + STRUCTURED + RAISED + AROUND_3D,
        "hexahedron",
        2 * np.pi,
    ),
    "subdivided sphere": (
        OCC + "Sphere(1) = {0, 0, 0, 1}; Mesh.SubdivisionAlgorithm = 2;" + AROUND_3D,
        "hexahedron",
        4 * np.pi / 3,
    ),
    "prisms": (SQUARE + RAISED + AROUND_3D, "tetrahedron", 8),
    "curved prisms": (OCC + "Disk(1) = {0, 0, 0, 1};" + RAISED + AROUND_3D, "tetrahedron", 2 * np.pi),
    "pyramids": (OCC + "Box(1) = {-1, -1, -1, 2, 2, 2};" + STRUCTURED + AROUND_3D, "tetrahedron", 8),
}
