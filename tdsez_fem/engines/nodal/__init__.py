"""Engines that work on the values at the nodes, line by line: splitting, and partial waves."""
