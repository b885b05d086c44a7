"""`fitted_mesh`: meshes whose faces follow the surfaces of shapes."""
