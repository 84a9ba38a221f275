// A hole of radius 0.5 in [-2, 2]².
SetFactory("OpenCASCADE");
Rectangle(1) = {-2, -2, 0, 4, 4};
Disk(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
body() = Curve In BoundingBox{-0.6, -0.6, -1, 0.6, 0.6, 1};
outer() = Curve{:};
outer() -= body();
Physical Surface("medium") = {3};
Physical Curve("hole") = {body()};
Physical Curve("outer") = {outer()};
