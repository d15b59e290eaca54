"""Hands what the library's readers say to a node's log."""

import logging

from rclpy.node import Node


def forward_library_log(node: Node) -> None:
    logger = logging.getLogger("cftwlas")
    logger.addHandler(_ToRos(node))
    logger.setLevel(logging.INFO)


class _ToRos(logging.Handler):
    def __init__(self, node: Node) -> None:
        super().__init__()
        self._logger = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno > logging.INFO:
            self._logger.warning(record.getMessage())
        else:
            self._logger.info(record.getMessage())
