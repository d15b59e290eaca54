"""The message types in bags, as rosbags knows them."""

from functools import lru_cache
from typing import Any

from cftwlas.errors import InputError

TOA = "cftwlas_ros/msg/TwoWayToa"
TOA_ARRAY = "cftwlas_ros/msg/TwoWayToaArray"
RANGE_ARRAY = "cftwlas_ros/msg/AnchorRangeArray"
ANCHOR_RANGE = "cftwlas_ros/msg/AnchorRange"
RECEPTION = "cftwlas_ros/msg/Reception"
RECEPTION_ARRAY = "cftwlas_ros/msg/ReceptionArray"
DIFFERENCE = "cftwlas_ros/msg/RangeDifference"
DIFFERENCE_ARRAY = "cftwlas_ros/msg/RangeDifferenceArray"
CLOCK_OFFSET = "cftwlas_ros/msg/ClockOffset"
RANGE = "sensor_msgs/msg/Range"
RANGE_WITH_VARIANCE = "cftwlas_ros/msg/RangeWithVariance"  # our name for Range after Humble
ODOMETRY = "nav_msgs/msg/Odometry"
IMU = "sensor_msgs/msg/Imu"
TF = "tf2_msgs/msg/TFMessage"
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"

_HEADER = "std_msgs/Header header"
_POWERS = "float32 rx_power; float32 first_path_power"
# A pip install has no msg/ folder, and Humble's bags hold no definitions. A test keeps these
# equal to the .msg files.
FIELDS = {
    TOA: f"{_HEADER}; string tag_id; string anchor_id; uint32 cycle; uint64 request_tx; "
    "uint64 request_rx; uint64 response_tx; uint64 response_rx; float32 request_sigma; "
    f"float32 response_sigma; float32 drift; float32 drift_sigma; {_POWERS}",
    TOA_ARRAY: f"{_HEADER}; TwoWayToa[] exchanges",
    ANCHOR_RANGE: f"string anchor_id; float32 range; float32 sigma; {_POWERS}",
    RANGE_ARRAY: f"{_HEADER}; string tag_id; uint32 cycle; AnchorRange[] ranges",
    RECEPTION: f"{_HEADER}; string sender_id; string receiver_id; uint32 sequence; bool has_tx; "
    f"uint64 tx; uint64 rx; float32 sigma; {_POWERS}",
    RECEPTION_ARRAY: f"{_HEADER}; Reception[] receptions",
    DIFFERENCE: "string anchor_id; string reference_id; float32 difference; float32 sigma",
    DIFFERENCE_ARRAY: f"{_HEADER}; string tag_id; RangeDifference[] differences",
    CLOCK_OFFSET: f"{_HEADER}; string tag_id; string reference; uint32 epoch; "
    "float64 tick_period; uint8 counter_bits; uint64 tag_ticks; uint64 reference_ticks; "
    "float64 offset; float64 offset_sigma; float64 drift; float64 drift_sigma",
    RANGE_WITH_VARIANCE: f"{_HEADER}; uint8 radiation_type; float32 field_of_view; "
    "float32 min_range; float32 max_range; float32 range; float32 variance",
}


@lru_cache(maxsize=1)
def typestore() -> Any:
    """Humble's types and ours. Of those that we use, only Range differs in later releases."""
    try:
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore
    except ImportError:
        raise InputError("bags need the rosbags library: pip install rosbags") from None
    store = get_typestore(Stores.ROS2_HUMBLE)
    for name, fields in FIELDS.items():
        store.register(get_types_from_msg(fields.replace("; ", "\n"), name))
    return store
