"""`python -m qpejax`."""

import sys

from qpejax.cli import main

if __name__ == "__main__":
    sys.exit(main())
