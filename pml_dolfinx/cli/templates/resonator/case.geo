// A bottle in open air, in millimetres: half of its section, to be turned around the axis x = 0.
// Draw only the air that matters: no absorbing layer, and no mesh sizes.

body = 40;     // inner radius
height = 120;
neck = 10;     // inner radius
length = 40;
glass = 4;
reach = 70;

Point(1) = {0, 0, 0};
Point(2) = {body, 0, 0};
Point(3) = {body, height, 0};
Point(4) = {neck, height, 0};
Point(5) = {neck, height + length, 0};
Point(6) = {neck + glass, height + length, 0};
Point(7) = {neck + glass, height + glass, 0};
Point(8) = {body + glass, height + glass, 0};
Point(9) = {body + glass, -glass, 0};
Point(10) = {0, -glass, 0};
Point(11) = {0, -reach / 2, 0};
Point(12) = {reach, -reach / 2, 0};
Point(13) = {reach, height + length + reach / 2, 0};
Point(14) = {0, height + length + reach / 2, 0};
For i In {1:13}
  Line(i) = {i, i + 1};
EndFor
Line(14) = {14, 1};

Curve Loop(1) = {1:14};
Plane Surface(1) = {1};

// The case file refers to these names.
Physical Surface("air") = {1};
Physical Curve("glass") = {1:9};
Physical Curve("outer") = {11:13};
