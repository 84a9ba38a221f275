"""`python -m pml_dolfinx` is the command `pml-dolfinx`."""

from pml_dolfinx.cli.command import command

if __name__ == "__main__":
    command()
