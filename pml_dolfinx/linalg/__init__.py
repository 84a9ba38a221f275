"""Static condensation and MUMPS, on plain arrays. It knows no physics."""
