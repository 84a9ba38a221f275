// One period of a grating: a ridge of glass on glass, in micrometres.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, -0.4, 0, 1, 0.4};
Rectangle(2) = {0.25, 0, 0, 0.5, 0.5};
Rectangle(3) = {0, 0, 0, 1, 0.9};
BooleanFragments{Surface{1:3}; Delete;}{}

e = 1e-4;
Physical Surface("glass") = {1, 2};
Physical Surface("air") = {3};
Physical Curve("left") = Curve In BoundingBox{-e, -1, -1, e, 1, 1};
Physical Curve("right") = Curve In BoundingBox{1 - e, -1, -1, 1 + e, 1, 1};
Physical Curve("outer") = Curve In BoundingBox{-1, -1, -1, 2, e - 0.4, 1};
Physical Curve("outer") += Curve In BoundingBox{-1, 0.9 - e, -1, 2, 1, 1};
