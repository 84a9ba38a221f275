"""The parts of the study in combinations.py."""
