// A disc of radius 0.2 in [-2, 2]².
SetFactory("OpenCASCADE");
Rectangle(1) = {-2, -2, 0, 4, 4};
Disk(2) = {0, 0, 0, 0.2};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
body() = Curve In BoundingBox{-0.3, -0.3, -1, 0.3, 0.3, 1};
outer() = Curve{:};
outer() -= body();
Physical Surface("air") = {3};
Physical Curve("disc") = {body()};
Physical Curve("outer") = {outer()};
