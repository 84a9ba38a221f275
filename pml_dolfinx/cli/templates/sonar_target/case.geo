// Half the section of a hollow steel float in water, in millimetres: x is the radius, and y runs along the axis.
// Draw only the part that matters: no absorbing layer, and no mesh sizes.
radius = 150;
wall = 5;
reach = 220;

// Three half circles: the inside of the wall, its outside, and the open boundary.
Point(1) = {0, 0, 0};
radii[] = {radius - wall, radius, reach};
For i In {1:3}
  r = radii[i - 1];
  Point(10 * i) = {0, -r, 0};
  Point(10 * i + 1) = {r, 0, 0};
  Point(10 * i + 2) = {0, r, 0};
  Circle(10 * i) = {10 * i, 1, 10 * i + 1};
  Circle(10 * i + 1) = {10 * i + 1, 1, 10 * i + 2};
EndFor

// The axis needs no name.
Line(1) = {12, 10};
Line(2) = {22, 12};
Line(3) = {10, 20};
Line(4) = {32, 22};
Line(5) = {20, 30};
Curve Loop(1) = {10, 11, 1};
Curve Loop(2) = {20, 21, 2, -11, -10, 3};
Curve Loop(3) = {30, 31, 4, -21, -20, 5};
Plane Surface(1) = {1};
Plane Surface(2) = {2};
Plane Surface(3) = {3};

// The case file refers to these names.
Physical Surface("air") = {1};
Physical Surface("steel") = {2};
Physical Surface("water") = {3};
Physical Curve("outer") = {30, 31};
