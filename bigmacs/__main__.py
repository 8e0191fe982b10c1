"""`python -m bigmacs` is the `bigmacs` command."""

import sys

from bigmacs.cli import main

if __name__ == "__main__":
    sys.exit(main())
