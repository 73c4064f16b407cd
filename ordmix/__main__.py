"""``python -m ordmix``."""

import sys

from ordmix._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
