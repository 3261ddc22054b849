"""The ways to store and apply the operators. `choice` picks one, and `building` starts it."""
