// The source of cylinder.msh, for Gmsh: gmsh -2 cylinder.geo
near = 0.22; wake = 0.6; far = 5;
Point(1) = {0, 0, 0, near};
Point(2) = {0.5, 0, 0, near}; Point(3) = {0, 0.5, 0, near};
Point(4) = {-0.5, 0, 0, near}; Point(5) = {0, -0.5, 0, near};
Point(6) = {-15, -20, 0, far}; Point(7) = {30, -20, 0, far};
Point(8) = {30, 20, 0, far}; Point(9) = {-15, 20, 0, far};
Circle(1) = {2, 1, 3}; Circle(2) = {3, 1, 4}; Circle(3) = {4, 1, 5}; Circle(4) = {5, 1, 2};
Line(5) = {6, 7}; Line(6) = {7, 8}; Line(7) = {8, 9}; Line(8) = {9, 6};
Curve Loop(1) = {5:8}; Curve Loop(2) = {1:4};
Plane Surface(1) = {1, 2};
Physical Curve("cylinder") = {1:4};
Physical Curve("far_field") = {5:8};
Physical Surface("gas") = {1};

Field[1] = MathEval;
Field[1].F = Sprintf("%g + 0.3 * (Sqrt(x^2 + y^2) - 0.5)", near);
Field[2] = Box;
Field[2].VIn = wake; Field[2].VOut = far; Field[2].Thickness = 12;
Field[2].XMin = 0; Field[2].XMax = 12; Field[2].YMin = -1.5; Field[2].YMax = 1.5;
Field[3] = Min;
Field[3].FieldsList = {1, 2};
Background Field = 3;

Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.RecombineAll = 1;
Mesh.Smoothing = 20;
Mesh.ElementOrder = 2;
