"""Materials, and the structures that are made of them."""
