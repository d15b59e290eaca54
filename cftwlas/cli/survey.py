"""`cftwlas survey`: an anchor file from a log of anchors ranging to each other."""

import argparse
import math
from collections.abc import Mapping

import numpy as np

from cftwlas.cli.logs import reading
from cftwlas.cli.options import settings_from
from cftwlas.cli.progress import bar, say
from cftwlas.errors import InputError
from cftwlas.estimator.error_model import UNCALIBRATED_SIGMA_M
from cftwlas.files.anchors import read_known, write_anchors
from cftwlas.records import Anchor
from cftwlas.settings import Settings
from cftwlas.site.survey.links import baselines
from cftwlas.site.survey.result import Survey, survey
from cftwlas.site.survey.words import describe


def run(args: argparse.Namespace) -> int:

    settings = settings_from(args, need_anchors=False)
    given = {anchor.id: anchor for anchor in read_known(args.known)} if args.known else {}
    known = {a.id: (a.x, a.y, math.nan if a.z is None else a.z) for a in given.values()}
    flat_site = bool(known) and all(math.isnan(z) for _, _, z in known.values())

    links, moving = baselines(reading(args, settings), settings)
    for name in moving:
        say(f"note: left out '{name}', which seems to move; `cftwlas map` uses a drive too")
    heard = sorted({name for link in links for name in link[:2]})
    if not heard:
        raise InputError(
            f"{args.log}: it gives no range between two anchors. Each link needs a few exchanges, "
            "and --tick-period and --counter-bits must be those of the radios"
        )
    if known and not known.keys() & heard:
        raise InputError(
            f"{args.known}: none of its anchors is in the log, which has {', '.join(heard[:12])}"
        )
    if flat_site:
        say(f"note: {args.known} has no z, so the site is 2D, with all anchors at one height")
        nowhere = (math.nan, math.nan)
        known = {name: (*known.get(name, nowhere)[:2], 0.0) for name in [*heard, *known]}
    with bar("surveying") as done:
        try:
            result = survey(links, known, (settings.range_sigma, _bias_sigma(settings)), done)
        except InputError as error:
            raise InputError(f"{args.log}: {error}") from None
    _write(args.out, result, given, flat_site)
    for line in describe(result, flat_site, settings.range_bias):
        say(line)
    return 0


def _bias_sigma(settings: Settings) -> float:
    """The localizer's default is for calibrated radios. A survey mostly comes before that."""
    told = settings.range_bias or settings.range_bias_sigma != Settings().range_bias_sigma
    return settings.range_bias_sigma if told else UNCALIBRATED_SIGMA_M


def _write(path: str, result: Survey, given: Mapping[str, Anchor], flat: bool) -> None:
    sigma_x, sigma_y, sigma_z = np.maximum(result.sigmas.round(4), 1e-4).T
    anchors = [
        given.get(name, Anchor(name, x, y))._replace(
            x=x, y=y, z=None if flat else z, sigma_z=0.0 if flat else sigma
        )
        for name, (x, y, z), sigma in zip(result.ids, result.positions.round(4).tolist(), sigma_z)
    ]
    write_anchors(path, anchors, sigma_x=sigma_x, sigma_y=sigma_y)
