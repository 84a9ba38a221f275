"""Case files and results.json. A case is read and checked with the standard library alone."""
