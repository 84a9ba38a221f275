// [-1, 1]² without its fourth quadrant: a corner of 270°, whose two walls run on for ever.
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 1, 0};
Point(4) = {-1, 1, 0}; Point(5) = {-1, -1, 0}; Point(6) = {0, -1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 6}; Line(6) = {6, 1};
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};
Physical Surface("air") = {1};
Physical Curve("walls") = {1, 6};
Physical Curve("outer") = {2:5};
