// A sphere of radius 0.5 in [-1, 1]³.
SetFactory("OpenCASCADE");
Box(1) = {-1, -1, -1, 2, 2, 2};
Sphere(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
body() = Surface In BoundingBox{-0.6, -0.6, -0.6, 0.6, 0.6, 0.6};
outer() = Surface{:};
outer() -= body();
Physical Volume("air") = {3};
Physical Surface("sphere") = {body()};
Physical Surface("outer") = {outer()};
