"""The same app as `jaxbeam train`."""

import sys

from jaxbeam.cli.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
