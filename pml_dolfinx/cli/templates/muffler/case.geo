// An expansion chamber between two pipes, in metres. The drawing is turned about its y axis: x is r and y is z.
// The pipes extend to infinity beyond their ports, so short stubs are enough.

pipe = 0.02;
chamber = 0.08;
length = 0.4;
stub = 0.04;

Point(1) = {0, -stub, 0};
Point(2) = {pipe, -stub, 0};
Point(3) = {pipe, 0, 0};
Point(4) = {chamber, 0, 0};
Point(5) = {chamber, length, 0};
Point(6) = {pipe, length, 0};
Point(7) = {pipe, length + stub, 0};
Point(8) = {0, length + stub, 0};
For i In {1:8}
  Line(i) = {i, i % 8 + 1};
EndFor

Curve Loop(1) = {1:8};
Plane Surface(1) = {1};

// The case file refers to these names. The axis needs none, and neither do rigid walls.
Physical Surface("air") = {1};
Physical Curve("inlet") = {1};
Physical Curve("outlet") = {7};
