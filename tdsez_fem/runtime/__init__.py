"""The process and its ranks: starting PETSc, MPI, threads, compilation, progress and signals."""
