// A wire of radius 0.1, sunk to a quarter of its height into the substrate y < 0, in micrometres.
SetFactory("OpenCASCADE");
Rectangle(1) = {-0.8, 0, 0, 1.6, 0.7};
Rectangle(2) = {-0.8, -0.7, 0, 1.6, 0.7};
Disk(3) = {0, 0.05, 0, 0.1};
BooleanDifference{Surface{1, 2}; Delete;}{Surface{3};}
BooleanFragments{Surface{1, 2, 3}; Delete;}{}
Physical Surface("air") = {1};
Physical Surface("glass") = {2};
Physical Surface("silicon") = {3};
Physical Curve("outer") = Abs(CombinedBoundary{Surface{:};});
