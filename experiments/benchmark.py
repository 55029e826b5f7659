"""The same app as `jaxbeam benchmark`."""

import sys

from jaxbeam.cli.main import main

if __name__ == "__main__":
    main(["benchmark", *sys.argv[1:]])
