"""Text files as people save them: encodings, separators, numerals and columns."""
