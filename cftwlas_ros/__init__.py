"""The ROS 2 nodes. This file is not installed, as the message generator writes its own."""

from pkgutil import extend_path

# Run from the repository's root, this folder would hide the generated cftwlas_ros.msg.
__path__ = extend_path(__path__, __name__)
