"""Build or verify an offline mirror of the sample data and of the files that the tests read."""

import argparse
import sys
from pathlib import Path

from xfpca import XfpcaError
from xfpca.datasets._files import download, intact, registry


def main(arguments: list[str] | None = None) -> int:
    """Report on each file, and return 1 if any is still missing or corrupt."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "action",
        choices=["build", "verify"],
        help="build downloads what is missing or corrupt; verify only reads",
    )
    parser.add_argument("folder", type=Path, help="the mirror, later named by XFPCA_DATA_DIR")
    options = parser.parse_args(arguments)

    sources = registry()
    n_intact = 0
    for name, source in sources.items():
        path = options.folder / name
        try:
            if options.action == "build" and not intact(path, source):
                download(path, source)
            state = "ok" if intact(path, source) else "corrupt" if path.exists() else "missing"
        except (XfpcaError, OSError) as error:
            print(error, file=sys.stderr)
            state = "failed"
        print(f"{state:8}{name}")
        n_intact += state == "ok"
    print(f"{n_intact} of {len(sources)} files are intact in {options.folder}")
    return int(n_intact < len(sources))


if __name__ == "__main__":
    sys.exit(main())
