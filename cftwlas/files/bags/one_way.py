"""Receptions and range differences from a bag's messages, each as a record of its own."""

from typing import Any

from cftwlas.records import NS_PER_S, Difference, Reception


def receptions(array: Any, time_ns: int) -> list[Reception]:
    return [
        Reception(
            int(one.header.stamp.sec * NS_PER_S + one.header.stamp.nanosec) or time_ns,
            one.sender_id, one.receiver_id, one.sequence, one.tx if one.has_tx else None, one.rx,
            one.sigma, one.rx_power, one.first_path_power,
        )
        for one in array.receptions
    ]  # fmt: skip


def differences(array: Any, time_ns: int) -> list[Difference]:
    return [
        Difference(
            time_ns, array.tag_id, one.anchor_id, one.reference_id, one.difference, one.sigma
        )
        for one in array.differences
    ]
