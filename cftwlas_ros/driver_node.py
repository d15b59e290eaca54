"""The `driver` node: a radio on a serial port or on Wi-Fi, published as one array a cycle."""

import sys
from typing import Any

from cftwlas_ros.running import run


def _make_node() -> Any:
    # Imported only once `run` has taken over Ctrl-C.
    from cftwlas_ros.driver import DriverNode

    return DriverNode()


def main() -> int:
    return run(_make_node)


if __name__ == "__main__":
    sys.exit(main())
