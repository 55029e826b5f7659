"""The same app as `jaxbeam fit`."""

import sys

from jaxbeam.cli.main import main

if __name__ == "__main__":
    main(["fit", *sys.argv[1:]])
