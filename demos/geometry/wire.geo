// A wire of radius 0.05 inside a circle of radius 0.3, in micrometres.
SetFactory("OpenCASCADE");
Circle(1) = {0, 0, 0, 0.05};
Circle(2) = {0, 0, 0, 0.3};
Curve Loop(1) = {1};
Curve Loop(2) = {2};
Plane Surface(1) = {1};
Plane Surface(2) = {2, 1};
Physical Surface("gold") = {1};
Physical Surface("vacuum") = {2};
Physical Curve("outer") = {2};
