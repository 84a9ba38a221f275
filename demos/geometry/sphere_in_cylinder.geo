// The unit sphere in r <= 3, |z| <= 3. x is r and y is z.
Point(1) = {0, 0, 0};
Point(2) = {0, -1, 0}; Point(3) = {1, 0, 0}; Point(4) = {0, 1, 0};
Point(5) = {0, 3, 0}; Point(6) = {3, 3, 0}; Point(7) = {3, -3, 0}; Point(8) = {0, -3, 0};
Circle(1) = {2, 1, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5};
Line(4) = {5, 6}; Line(5) = {6, 7}; Line(6) = {7, 8}; Line(7) = {8, 2};
Curve Loop(1) = {1:7};
Plane Surface(1) = {1};
Physical Surface("fluid") = {1};
Physical Curve("sphere") = {1, 2};
Physical Curve("outer") = {4:6};
