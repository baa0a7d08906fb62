"""`python -m contswarm` is the `contswarm` command."""

import sys

from contswarm.cli import main

if __name__ == "__main__":
    sys.exit(main())
