// A wire in a circle of vacuum, in nanometres. Look at it with `gmsh case.geo`.
// Draw only the part that matters: no absorbing layer, and no mesh sizes.
SetFactory("OpenCASCADE");

radius = 25;
reach = 100;

Circle(1) = {0, 0, 0, radius};
Circle(2) = {0, 0, 0, reach};
Curve Loop(1) = {1};
Curve Loop(2) = {2};
Plane Surface(1) = {1};
Plane Surface(2) = {2, 1};

// The case file refers to these names.
Physical Surface("wire") = {1};
Physical Surface("vacuum") = {2};
Physical Curve("outer") = {2};
