"""The tensor engine: on a product mesh, 2D and 3D operators from the 1D matrices of the axes."""
