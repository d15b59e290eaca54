"""`cftwlas survey`: an anchor file from a log of anchors ranging to each other."""

import argparse
import math
from collections.abc import Mapping

from cftwlas.cli.logs import reading
from cftwlas.cli.options import settings_from
from cftwlas.cli.progress import bar, say
from cftwlas.errors import InputError
from cftwlas.estimator.error_model import UNCALIBRATED_SIGMA_M
from cftwlas.files.anchors import read_known
from cftwlas.files.output import write_csv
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
    _write(args.out, result, given, "xy" if flat_site else "xyz")
    for line in describe(result, flat_site, settings.range_bias):
        say(line)
    return 0


def _bias_sigma(settings: Settings) -> float:
    """The localizer's default is for calibrated radios. A survey mostly comes before that."""
    told = settings.range_bias or settings.range_bias_sigma != Settings().range_bias_sigma
    return settings.range_bias_sigma if told else UNCALIBRATED_SIGMA_M


def _write(path: str, result: Survey, given: Mapping[str, Anchor], axes: str) -> None:
    kept = ["bias", "sigma"] if any(a.bias or a.sigma for a in given.values()) else []
    rows = (
        [
            name,
            *(round(float(value), 4) + 0.0 for value in position[: len(axes)]),
            *(getattr(given.get(name), column, 0.0) for column in kept),
            *(max(round(float(value), 4), 1e-4) for value in sigmas[: len(axes)]),
        ]
        for name, position, sigmas in zip(result.ids, result.positions, result.sigmas)
    )
    write_csv(path, ["anchor", *axes, *kept, *(f"sigma_{axis}" for axis in axes)], rows)
