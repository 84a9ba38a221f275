// A rod of radius 1 inside a circle of radius 1.5.
SetFactory("OpenCASCADE");
Circle(1) = {0, 0, 0, 1};
Circle(2) = {0, 0, 0, 1.5};
Curve Loop(1) = {1};
Curve Loop(2) = {2};
Plane Surface(1) = {1};
Plane Surface(2) = {2, 1};
Physical Surface("rod") = {1};
Physical Surface("vacuum") = {2};
Physical Curve("outer") = {2};
