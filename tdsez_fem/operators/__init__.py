"""The operators, each stated once; H(t); and what an engine must do with them."""
