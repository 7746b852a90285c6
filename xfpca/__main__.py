"""``python -m xfpca``."""

import sys

from xfpca._cli import main

if __name__ == "__main__":
    sys.exit(main())
