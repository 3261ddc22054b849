"""The calls that users make. Each reads as its workflow, and leaves the work to lower layers."""
