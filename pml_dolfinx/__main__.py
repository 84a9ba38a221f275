"""`python -m pml_dolfinx` is the command `pml-dolfinx`."""

import sys

from pml_dolfinx.case.cli import main

if __name__ == "__main__":
    sys.exit(main())
