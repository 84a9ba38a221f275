"""Helpers that know nothing of waves: arrays, ranks, files, signals and the installation."""
