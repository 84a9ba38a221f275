// A valley in a stratum of soil over rock, in metres. The ground's surface is y = 0.
// Draw only the part that matters: no absorbing layer, and no mesh sizes.
// Whatever reaches the open boundary extends to infinity: here the surface, and the top of the rock.

reach = 40;
stratum = 10;
depth = 25;
valley = 5;

Point(1) = {-reach, -depth, 0};
Point(2) = {reach, -depth, 0};
Point(3) = {reach, -stratum, 0};
Point(4) = {reach, 0, 0};
Point(5) = {3 * valley, 0, 0};
Point(6) = {0, -valley, 0};
Point(7) = {-3 * valley, 0, 0};
Point(8) = {-reach, 0, 0};
Point(9) = {-reach, -stratum, 0};
For i In {1:8}
  Line(i) = {i, i + 1};
EndFor
Line(9) = {9, 1};
Line(10) = {3, 9};

Curve Loop(1) = {1, 2, 10, 9};
Plane Surface(1) = {1};
Curve Loop(2) = {3:8, -10};
Plane Surface(2) = {2};

// The case file refers to these names.
Physical Surface("rock") = {1};
Physical Surface("soil") = {2};
Physical Curve("surface") = {4:7};
Physical Curve("outer") = {1, 2, 3, 8, 9};
