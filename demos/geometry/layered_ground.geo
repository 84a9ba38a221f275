// 5 m of soil on rock. x is r and y is z.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, -5, 0, 45, 5};
Rectangle(2) = {0, -25, 0, 45, 20};
Coherence;
Physical Surface("soil") = {1};
Physical Surface("rock") = {2};
Physical Curve("outer") = {Curve In BoundingBox{44, -26, -1, 46, 1, 1}, Curve In BoundingBox{-1, -26, -1, 46, -24, 1}};
