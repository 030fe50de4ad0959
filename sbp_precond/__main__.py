"""``python -m sbp_precond`` is the ``sbp-precond`` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
