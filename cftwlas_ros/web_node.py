"""The `web` executable."""

import sys
from typing import Any

from cftwlas_ros.running import run


def _make_node() -> Any:
    # Imported only once `run` has taken over Ctrl-C, since it is most of the start-up time.
    from cftwlas_ros.web import WebNode

    return WebNode()


def main() -> int:
    return run(_make_node)


if __name__ == "__main__":
    sys.exit(main())
