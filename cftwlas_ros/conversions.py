"""The library's records as ROS messages, for whatever publishes measurements."""

import math
from collections.abc import Sequence
from typing import Any

from builtin_interfaces.msg import Time
from sensor_msgs.msg import Range as RangeMessage

from cftwlas.files.parcels import Differences, Parcel, Receptions
from cftwlas.records import NS_PER_S, Answer, Difference, Exchange, Range, Reception
from cftwlas_ros import msg
from cftwlas_ros.msg import AnchorRange, AnchorRangeArray, TwoWayToa, TwoWayToaArray

# By the names that `topic_of` gives.
MEASUREMENT_TYPES = {
    "toa": TwoWayToa,
    "toa_array": TwoWayToaArray,
    "range_array": AnchorRangeArray,
    "range": RangeMessage,
    "reception_array": msg.ReceptionArray,
    "difference_array": msg.RangeDifferenceArray,
}
_LATEST_NS = 2**31 * NS_PER_S - 1  # a stamp's seconds are an int32
_LARGEST_FLOAT32 = 3.4e38


def set_stamp(stamp: Time, time_ns: int) -> None:
    """Times that a stamp cannot hold become the nearest that it can."""
    stamp.sec, stamp.nanosec = divmod(min(max(time_ns, 0), _LATEST_NS), NS_PER_S)


def stamp_ns(stamp: Time) -> int:
    return int(stamp.sec * NS_PER_S + stamp.nanosec)


def ros_message(parcel: Parcel) -> Any:
    if isinstance(parcel, Receptions):
        message = msg.ReceptionArray(receptions=[_reception(one) for one in parcel.records])
    elif isinstance(parcel, Differences):
        differences = [_difference(one) for one in parcel.records]
        message = msg.RangeDifferenceArray(tag_id=parcel.records[0].tag, differences=differences)
    elif isinstance(parcel, Range):
        return _standard_range(parcel)
    else:
        return toa_message(parcel) if isinstance(parcel, Exchange) else array_message(parcel)
    set_stamp(message.header.stamp, parcel.records[0].time_ns)
    return message


def toa_message(exchange: Exchange) -> TwoWayToa:
    message = TwoWayToa()
    set_stamp(message.header.stamp, exchange.time_ns)
    message.tag_id = exchange.tag
    message.anchor_id = exchange.anchor
    message.cycle = int(exchange.cycle or 0) % 2**32
    message.request_tx = int(exchange.request_tx) % 2**64
    message.request_rx = int(exchange.request_rx) % 2**64
    message.response_tx = int(exchange.response_tx) % 2**64
    message.response_rx = int(exchange.response_rx) % 2**64
    message.request_sigma = _float32(exchange.request_sigma)
    message.response_sigma = _float32(exchange.response_sigma)
    message.drift = _float32(exchange.drift)
    message.drift_sigma = _float32(exchange.drift_sigma)
    message.rx_power = _float32(exchange.rx_power)
    message.first_path_power = _float32(exchange.first_path_power)
    return message


def array_message(answers: Sequence[Answer]) -> Any:
    """One cycle, not empty, as a TwoWayToaArray or an AnchorRangeArray by its first answer."""
    first = answers[0]
    if isinstance(first, Exchange):
        exchanges = [toa_message(answer) for answer in answers if isinstance(answer, Exchange)]
        message = TwoWayToaArray(exchanges=exchanges)
    else:
        ranges = [_range_message(answer) for answer in answers if isinstance(answer, Range)]
        cycle = int(first.cycle or 0) % 2**32
        message = AnchorRangeArray(tag_id=first.tag, cycle=cycle, ranges=ranges)
    set_stamp(message.header.stamp, min(answer.time_ns for answer in answers))
    return message


def _range_message(answer: Range) -> AnchorRange:
    return AnchorRange(
        anchor_id=answer.anchor,
        range=_float32(answer.range),
        sigma=_float32(answer.sigma),
        rx_power=_float32(answer.rx_power),
        first_path_power=_float32(answer.first_path_power),
    )


def _standard_range(answer: Range) -> RangeMessage:
    message = RangeMessage(range=_float32(answer.range))
    set_stamp(message.header.stamp, answer.time_ns)
    message.header.frame_id = answer.anchor
    if hasattr(message, "variance"):  # not on Humble
        message.variance = min(abs(float(answer.sigma)), 1e18) ** 2
    return message


def _reception(one: Reception) -> Any:
    message = msg.Reception(
        sender_id=one.sender,
        receiver_id=one.receiver,
        sequence=int(one.sequence or 0) % 2**32,
        has_tx=one.tx is not None,
        tx=int(one.tx or 0) % 2**64,
        rx=int(one.rx) % 2**64,
        sigma=_float32(one.sigma),
        rx_power=_float32(one.rx_power),
        first_path_power=_float32(one.first_path_power),
    )
    set_stamp(message.header.stamp, one.time_ns)
    return message


def _difference(one: Difference) -> Any:
    return msg.RangeDifference(
        anchor_id=one.anchor,
        reference_id=one.reference,
        difference=_float32(one.difference),
        sigma=_float32(one.sigma),
    )


def _float32(value: float) -> float:
    """Humble asserts that a finite value fits, so what does not is made infinite."""
    return math.copysign(math.inf, value) if abs(value) > _LARGEST_FLOAT32 else float(value)
