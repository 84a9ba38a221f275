// A piston in an endless wall, in metres. The drawing is turned about its y axis: x is r and y is z.
// Draw only the part that matters: no absorbing layer, and no mesh sizes.

radius = 0.1;
reach = 0.25;

Point(1) = {0, 0, 0};
Point(2) = {radius, 0, 0};
Point(3) = {reach, 0, 0};
Point(4) = {0, reach, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Circle(3) = {3, 1, 4};
Line(4) = {4, 1};

Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

// The case file refers to these names. The axis needs none.
Physical Surface("air") = {1};
Physical Curve("piston") = {1};
Physical Curve("baffle") = {2};
Physical Curve("outer") = {3};
