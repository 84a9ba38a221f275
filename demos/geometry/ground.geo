// 120 m by 50 m of the half-plane y <= 0. The free surface needs no name.
SetFactory("OpenCASCADE");
Rectangle(1) = {-60, -50, 0, 120, 50};
Physical Surface("soil") = {1};
Physical Curve("outer") = {1, 2, 4};
