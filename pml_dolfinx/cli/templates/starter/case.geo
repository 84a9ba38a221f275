// A cylinder in a square of air, in metres. Look at it with `gmsh case.geo`.
// Draw only the part that matters: no absorbing layer, and no mesh sizes.

half_width = 1.0;
radius = 0.2;

Point(1) = {-half_width, -half_width, 0};
Point(2) = {half_width, -half_width, 0};
Point(3) = {half_width, half_width, 0};
Point(4) = {-half_width, half_width, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};

Point(5) = {0, 0, 0};
Point(6) = {radius, 0, 0};
Point(7) = {0, radius, 0};
Point(8) = {-radius, 0, 0};
Point(9) = {0, -radius, 0};
Circle(5) = {6, 5, 7};
Circle(6) = {7, 5, 8};
Circle(7) = {8, 5, 9};
Circle(8) = {9, 5, 6};

Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

// The case file refers to these names.
Physical Surface("air") = {1};
Physical Curve("outer") = {1:4};
Physical Curve("cylinder") = {5:8};
