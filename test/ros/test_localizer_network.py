"""Blinks, beacons and differences over DDS."""

import pytest
from ros.room import values_of, xyz

from cftwlas.files.parcels import parcels, topic_of
from cftwlas.simulation import simulate
from cftwlas_ros.conversions import ros_message
from cftwlas_ros.msg import RangeDifferenceArray, ReceptionArray


def test_receptions_and_differences_give_poses_and_the_anchors_clocks(graph, start_room):
    room = start_room(cycle_timeout=10.0)  # so that a busy machine splits no cycle
    publishers = {
        "reception_array": graph.publisher(ReceptionArray, "reception_array"),
        "difference_array": graph.publisher(RangeDifferenceArray, "difference_array"),
    }
    for scenario in ("differences", "uplink"):
        run = simulate(scenario, duration=60, tags=[{"id": scenario, "position": [7, 5, 1]}])
        lots = parcels(run.records())

        def send(lots=lots):
            for _, parcel in zip(range(9), lots):
                publishers[topic_of(parcel)].publish(ros_message(parcel))

        def placed(tag=scenario):
            return [fix for fix in room.fixes_of(tag) if fix.has_position][9:]

        fix = room.feed(placed, send)[0]
        assert xyz(fix.position)[:2] == pytest.approx((7, 5), abs=0.6)

    def clock():
        values = values_of(room.status("anchor A2")) if room.diagnostics else {}
        return values.get("clock") == "settled" and values

    values = room.feed(clock, send)
    assert float(values["clock_sigma_ns"]) < 3 and values["clock_links"] == "7"
