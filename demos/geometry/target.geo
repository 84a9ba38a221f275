// A sphere of radius 0.01 m inside one of 0.02 m. x is r and y is z.
a = 0.01; R = 0.02;
Point(1) = {0, 0, 0};
Point(2) = {0, -a, 0}; Point(3) = {a, 0, 0}; Point(4) = {0, a, 0};
Point(5) = {0, R, 0}; Point(6) = {R, 0, 0}; Point(7) = {0, -R, 0};
Circle(1) = {2, 1, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5};
Circle(4) = {5, 1, 6}; Circle(5) = {6, 1, 7}; Line(6) = {7, 2};
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};
Physical Surface("fluid") = {1};
Physical Curve("sphere") = {1, 2};
Physical Curve("outer") = {4, 5};
