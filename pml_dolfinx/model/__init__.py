"""What the user states: frozen dataclasses that check themselves. Nothing here loads DOLFINx or NumPy."""
