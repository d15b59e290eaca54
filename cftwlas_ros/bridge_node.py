"""The `bridge` node: another package's range topics, published as one array a cycle."""

import sys
from typing import Any

from cftwlas_ros.running import run


def _make_node() -> Any:
    # Imported only once `run` has taken over Ctrl-C.
    from cftwlas_ros.bridge import BridgeNode

    return BridgeNode()


def main() -> int:
    return run(_make_node)


if __name__ == "__main__":
    sys.exit(main())
