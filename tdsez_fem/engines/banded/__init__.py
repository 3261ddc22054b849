"""The engine for one axis: band matrices, and time steps in a compiled loop."""
