"""What to tell the user about a survey: the verdict first, then what to do about it."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from cftwlas.results import Flags
from cftwlas.site.locate import lengths
from cftwlas.site.survey.result import Survey

GOOD_SIGMA = 0.15  # m: anchors that are worse than this limit what the radios can give
_MAX_NAMED = 12
_POOR_LINK_SIGMA = 0.2  # m, twice what is typical
_FEW_SPARE = 3  # links: with fewer, an error that shows cannot be traced to its link
_MANY_MISFITS = 0.15  # of the links


def describe(result: Survey, flat_site: bool, range_bias: float) -> Iterator[str]:
    """Lines for stderr. `flat_site` is a 2D site, and `range_bias` was already taken out."""
    sigmas = np.where(result.given, 0.0, result.sigmas)
    horizontal = float(np.sqrt(np.mean(lengths(sigmas[:, :2]) ** 2)))
    vertical = float(np.sqrt(np.mean(sigmas[:, 2] ** 2)))
    yield (
        f"{len(result.ids)} anchors from {len(result.links)} links, uncertain by "
        f"{horizontal:.3f} m horizontally"
        + (f" and {vertical:.3f} m vertically" if vertical >= 0.0005 else "")
        + " (RMS, 1 sigma)"
    )
    if max(horizontal, vertical) > GOOD_SIGMA:
        which = "this survey" if horizontal > GOOD_SIGMA else "the heights"
        yield f"warning: {which} may not be good enough to localize with; {_remedy(result)}"
    yield from _doubts(result)
    yield from _misfits(result)
    if abs(result.bias) > max(3 * result.bias_sigma, 0.05):
        yield (
            f"note: all ranges read {range_bias + result.bias:+.2f} ± {result.bias_sigma:.2f} m "
            "off, which the survey allowed for; run `cftwlas calibrate` before you localize"
        )
    yield from _frame(result, flat_site)


def _remedy(result: Survey) -> str:
    if not result.given[:, 2].all():
        return "measure every anchor's height, and give it in --known"
    if result.spare_links < _FEW_SPARE:
        return "with so few links a wall or an antenna delay cannot show: check two by tape"
    obstructed = len(result.misfits) > _MANY_MISFITS * len(result.links)
    if obstructed or result.link_sigma > _POOR_LINK_SIGMA:
        return "clear the lines of sight, check --range-bias, or give more coordinates in --known"
    return "add anchors off the line of the others, or give more coordinates in --known"


def _doubts(result: Survey) -> Iterator[str]:
    if result.unplaced:
        yield (
            f"warning: left out, for want of two links to the rest: {_listed(result.unplaced)}; "
            "measure them by hand, or check their ids"
        )
    ambiguous = result.ambiguity > 3 * GOOD_SIGMA
    if ambiguous.any():
        yield (
            f"warning: ambiguous: another layout fits the ranges too (mirrored, or with other "
            f"links obstructed), with {_named(result, ambiguous)} up to "
            f"{result.ambiguity.max():.1f} m from here; give them more links or known coordinates"
        )
    looseness = lengths(result.looseness[:, :2])
    loose = ~ambiguous & (looseness > 3 * GOOD_SIGMA)
    if loose.any():
        yield (
            f"warning: the links do not hold {_named(result, loose)} firmly: they may be "
            f"{looseness[loose].max():.1f} m off"
        )
    if result.link_sigma > _POOR_LINK_SIGMA and result.spare_links >= _FEW_SPARE:
        yield (
            f"warning: even the links that fit agree only to {result.link_sigma:.2f} m, so more of "
            "them may be obstructed than are named"
        )


def _misfits(result: Survey) -> Iterator[str]:
    if not result.misfits:
        yield "no link stands out" if result.spare_links > 0 else "no link is checked by the others"
        return
    yield "links that do not fit, and were left out:"
    for link in result.misfits:
        sense = "long (obstructed?)" if link.excess > 0 else "short (a wrong known coordinate?)"
        yield f"  {link.first} - {link.second}: {abs(link.excess):.2f} m too {sense}"
    links = Counter(name for link in result.links for name in link[:2])
    misfits = Counter(name for link in result.misfits for name in link[:2])
    for name, given in zip(result.ids, result.given):
        if misfits[name] >= max(2, links[name] / 2):
            advice = "its known coordinates" if given[:2].any() else "what stands in front of it"
            yield (
                f"warning: {misfits[name]} of the {links[name]} links of {name} do not fit; "
                f"check {advice}"
            )


def _frame(result: Survey, flat_site: bool) -> Iterator[str]:
    if result.seems_flat:
        yield "note: the ranges show no difference in height, so all anchors were given the same z"
    if not result.freedom.pinned:
        if result.given[:, :2].any():
            frame = "--known fixes only a part of the frame"
        else:
            frame = f"the frame has {result.ids[0]} at its origin and {_on_x_axis(result)} on +x"
        yield (
            f"note: {frame}. Ranges cannot tell a layout from its mirror image: compare it with "
            "the site seen from above, or give x and y of three anchors in --known"
        )
    if not flat_site and not result.freedom.levelled:
        yield (
            "note: without three known heights, the anchors' best plane is taken as level, and "
            "up may be down"
        )


def _on_x_axis(result: Survey) -> str:
    x, y = result.positions[1:, :2].T
    return result.ids[1 + int(np.argmin(np.abs(np.arctan2(y, x))))]


def _named(result: Survey, which: Flags) -> str:
    return _listed([name for name, chosen in zip(result.ids, which) if chosen])


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MAX_NAMED
    return ", ".join(names[:_MAX_NAMED]) + (f" and {more} more" if more > 0 else "")
