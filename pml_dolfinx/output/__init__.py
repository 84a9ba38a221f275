"""`Solution`, and the files and plots that it makes."""
