// A sphere 38.1 mm across, in water. x is r and y is z.
a = 0.01905; R = 0.026;
Point(1) = {0, 0, 0};
Point(2) = {0, -a, 0}; Point(3) = {a, 0, 0}; Point(4) = {0, a, 0};
Point(5) = {0, R, 0}; Point(6) = {R, 0, 0}; Point(7) = {0, -R, 0};
Circle(1) = {2, 1, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5};
Circle(4) = {5, 1, 6}; Circle(5) = {6, 1, 7}; Line(6) = {7, 2}; Line(7) = {4, 2};
Curve Loop(1) = {1:6}; Plane Surface(1) = {1};
Curve Loop(2) = {1, 2, 7}; Plane Surface(2) = {2};
Physical Surface("water") = {1};
Physical Surface("sphere") = {2};
Physical Curve("outer") = {4, 5};
