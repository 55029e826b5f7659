"""The same app as `jaxbeam evaluate`."""

import sys

from jaxbeam.cli.main import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
