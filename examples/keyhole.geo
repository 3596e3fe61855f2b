// The mesh of gmsh_membrane.py: gmsh -2 -format msh22 keyhole.geo
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
Rectangle(2) = {0, -0.02, 0, 1.1, 0.04};
Disk(3) = {0, 0, 0, 0.06};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;};
Physical Surface(1) = {4};
Field[1] = MathEval;
Field[1].F = "0.006 + 0.17 * Sqrt(x^2 + y^2)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
