"""Ways out for files: the saved format, and its migrations."""
