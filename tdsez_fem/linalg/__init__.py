"""Linear algebra that knows no physics: distributed arrays, their products, and PETSc's solvers."""
