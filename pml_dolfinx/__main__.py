"""`python -m pml_dolfinx` is the command `pml-dolfinx`."""

from pml_dolfinx.case.cli import command

if __name__ == "__main__":
    command()
