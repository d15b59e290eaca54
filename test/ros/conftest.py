"""Fixtures for tests of nodes. ROS is imported late, so that they skip where there is none."""

import pytest


@pytest.fixture
def graph():
    from ros.harness import Graph

    with Graph() as graph:
        yield graph


@pytest.fixture
def start_room(graph):
    """Starts a localizer with these arguments, and checks afterwards that it ends well."""
    from ros.room import Room

    rooms = []

    def start(*ros_args, **parameters):
        rooms.append(Room(graph, *ros_args, **parameters))
        return rooms[-1]

    yield start
    for room in rooms:
        room.finish()
