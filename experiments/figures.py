"""The same app as `jaxbeam figures`."""

import sys

from jaxbeam.cli.main import main

if __name__ == "__main__":
    main(["figures", *sys.argv[1:]])
