"""What the drivers return, and how it prints."""
