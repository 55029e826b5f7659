"""The same app as `jaxbeam compare`."""

import sys

from jaxbeam.cli.main import main

if __name__ == "__main__":
    main(["compare", *sys.argv[1:]])
