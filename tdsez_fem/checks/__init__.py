"""Checks that the cells, the box, the absorber and the time step can hold the physics."""
