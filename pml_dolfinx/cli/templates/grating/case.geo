// One period of a blazed glass grating, in micrometres. Light comes from above.
// The left and right sides must be copies of each other. They are meshed alike without being asked.

period = 1.2;
depth = 0.6;
margin = 0.4;

Point(1) = {0, -margin, 0};
Point(2) = {period, -margin, 0};
Point(3) = {period, 0, 0};
Point(4) = {period, depth + margin, 0};
Point(5) = {0, depth + margin, 0};
Point(6) = {0, 0, 0};
Point(7) = {0.8 * period, depth, 0};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Line(7) = {6, 7};
Line(8) = {7, 3};

Curve Loop(1) = {1, 2, -8, -7, 6};
Curve Loop(2) = {7, 8, 3, 4, 5};
Plane Surface(1) = {1};
Plane Surface(2) = {2};

Physical Surface("glass") = {1};
Physical Surface("air") = {2};
Physical Curve("left") = {5, 6};
Physical Curve("right") = {2, 3};
Physical Curve("outer") = {1, 4};
