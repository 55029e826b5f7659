"""The same app as `jaxbeam gather`."""

import sys

from jaxbeam.cli.main import main

if __name__ == "__main__":
    main(["gather", *sys.argv[1:]])
