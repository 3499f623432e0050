"""The `distsvd` program, and `python -m distsvd`."""

import gc
import sys


def run() -> int:
    # Imports make many objects and no garbage. `main` turns the collector on again after them.
    gc.disable()
    from distsvd.cli import main

    return main()


if __name__ == "__main__":
    sys.exit(run())
