"""``python -m paired``."""

import sys

from paired._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
