"""The `localizer` executable."""

import sys
from typing import Any

from cftwlas_ros.running import run


def _make_node() -> Any:
    # Imported only once `run` has taken over Ctrl-C, since it is most of the start-up time.
    from cftwlas.localizer import collect_garbage_seldom
    from cftwlas_ros.localizer import LocalizerNode

    collect_garbage_seldom()
    return LocalizerNode()


def main() -> int:
    return run(_make_node)


if __name__ == "__main__":
    sys.exit(main())
