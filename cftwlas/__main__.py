"""`python -m cftwlas` is the `cftwlas` command."""

import sys

from cftwlas.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
