"""A tag's id as a part of topic and frame names."""

import hashlib
import re
from functools import lru_cache

from cftwlas.records import MAX_TAGS

_PLAIN = re.compile(r"[A-Za-z0-9]+(_[A-Za-z0-9]+)*")
_DIGITS = 8
_LOOKS_DIGESTED = re.compile(rf"(.*_)?x[0-9a-f]{{{_DIGITS}}}")


@lru_cache(maxsize=MAX_TAGS)
def tag_name(tag: str) -> str:
    """`tag_<id>`. Where ROS forbids some of the id, a digest keeps `a:b` apart from `a-b`."""
    if _PLAIN.fullmatch(tag) and not _LOOKS_DIGESTED.fullmatch(tag):
        return f"tag_{tag}"
    digest = hashlib.sha256(tag.encode()).hexdigest()[:_DIGITS]
    return "_".join(["tag", *re.findall(r"[A-Za-z0-9]+", tag), f"x{digest}"])
