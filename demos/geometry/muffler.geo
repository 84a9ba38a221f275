// A round expansion chamber between two pipes, in metres. x is r and y is z.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, -0.06, 0, 0.02, 0.52};
Rectangle(2) = {0, 0, 0, 0.08, 0.4};
BooleanUnion(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Physical Surface("air") = {3};
Physical Curve("inlet") = Curve In BoundingBox{-1, -0.061, -1, 1, -0.059, 1};
Physical Curve("outlet") = Curve In BoundingBox{-1, 0.459, -1, 1, 0.461, 1};
