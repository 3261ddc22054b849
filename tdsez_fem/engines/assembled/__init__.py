"""The assembled engine: sparse PETSc matrices, on any mesh."""
