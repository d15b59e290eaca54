"""A Nav2 map, as a picture that a browser can show on a light or a dark page."""

import io
import math
from pathlib import Path
from typing import NamedTuple

from PIL import Image, ImageChops

from cftwlas.errors import InputError
from cftwlas.files.documents import read_document
from cftwlas.files.parameters import resolve_path

_INK = 112, 122, 140
_MOST_PIXELS = 4096  # along a side; a phone draws no larger picture


class Floor(NamedTuple):
    png: bytes  # transparent where the floor is free
    origin: list[float]  # x, y and yaw of the picture's lower left corner
    size: list[float]  # m


def read_floor(name: str) -> Floor:
    path = resolve_path(name)
    if path.suffix.lower() in (".pgm", ".png", ".bmp"):
        raise InputError(f"{path}: give the map's YAML file, which says where this picture lies")
    keys = read_document(path, "a map")
    try:
        picture = resolve_path(keys["image"], Path(path).parent)
        resolution, origin = float(keys["resolution"]), [*map(float, keys["origin"])]
        if not (resolution > 0 and len(origin) == 3 and math.isfinite(resolution + sum(origin))):
            raise ValueError
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(
            f"{path}: not a map as Nav2 saves it, with `image: FILE`, `resolution: METRES` "
            "and `origin: [X, Y, YAW]`"
        ) from None
    try:
        with Image.open(picture) as image:
            size = [resolution * pixels for pixels in image.size]
            shade, opacity = image.convert("RGBA").convert("LA").split()
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or "it is damaged, too large, or no picture"
        raise InputError(f"{path}: its image {picture} cannot be read: {cause}") from None
    if keys.get("mode") == "raw":  # per cent, and unknown above that
        shade = shade.point([round(2.55 * n) if n <= 100 else 50 for n in range(256)])
    elif str(keys.get("negate")).lower() not in ("1", "true"):
        shade = ImageChops.invert(shade)
    ink = ImageChops.multiply(shade, opacity)
    ink.thumbnail((_MOST_PIXELS, _MOST_PIXELS))
    shown, png = Image.new("RGB", ink.size, _INK), io.BytesIO()
    shown.putalpha(ink)
    shown.save(png, "PNG")
    return Floor(png.getvalue(), origin, size)
