"""The eigenvalues of a spot on a sheet, by azimuthal mode."""

import math

from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.spots import SpotSearch, search_spots, stability_columns
from nfsim.analyze.spectrum import Eigenvalues
from nfsim.errors import ComputationError, UsageError
from nfsim.model import build
from nfsim.theory.spots.search import nearest_spot
from nfsim.theory.spots.stability import MOST_MODES, Eigenvalue, LinearisedSpot, spot_spectrum
from nfsim.theory.spots.system import Radii, spot_columns, width_warnings

_VERDICTS = {True: "stable", False: "unstable", None: "of undetermined stability"}
#: The options that only a wave on one axis has.
_FOR_ONE_AXIS = ("locked", "width", "offset", "growth", "frequency")


def spot_eigenvalues(options: Eigenvalues) -> Findings:
    """Those of the first --count modes, the leading one, and every unstable one."""
    for name in _FOR_ONE_AXIS:
        if name in options.given:
            raise UsageError(f"--{name} is for a wave on one axis; on a sheet, name a spot with --radius")
    if options.speed:
        raise UsageError("on a sheet only spots at rest are found: name one with --radius")
    if options.count > MOST_MODES:
        raise UsageError(f"--count takes at most {MOST_MODES} modes of a spot, not {options.count}")
    model = build(options.spec)
    search = search_spots(model, options)
    spot, rate = LinearisedSpot(search.system, _chosen(search, options.radius)), model.units.rate
    found = spot_spectrum(spot, options.count)
    name = f"the spot of radius {spot.edges[0] * model.units.length:.7g}"
    if not found.modes:
        raise ComputationError(f"the spectrum of {name} is not determined: {found.obstacle}")

    listed = [
        one
        for one in found.eigenvalues
        if one.mode < options.count or one.value.real >= 0 or one is found.leading
    ]
    translation = Eigenvalue(0j, 1)
    if spot.can_translate and options.count > 1:
        listed.append(translation)
    rows = [
        {
            "growth": one.value.real,
            "frequency": one.value.imag,
            "mode": one.mode,
            "translation": one is translation,
        }
        for one in sorted(listed, key=lambda one: -one.value.real)
        if options.floor is None or one.value.real >= options.floor
    ]

    left = max(
        spot.left if search.system.delayed else -math.inf,
        -math.inf if options.floor is None else options.floor,
    )
    which = "all the eigenvalues" if left == -math.inf else f"the eigenvalues right of {left * rate:.4g}"
    verdict = _VERDICTS[found.stable]
    notes = [
        *search.notes,
        f"These are {which} of the modes 0 to {options.count - 1} of {name}, which is {verdict}.",
        f"The search ended early: {found.obstacle}."
        if found.obstacle
        else f"No higher mode has an eigenvalue right of {found.left * rate:.4g} that is not listed.",
        f"Higher modes tend to the essential spectrum, which ends at {search.system.essential * rate:.4g}.",
    ]
    return Findings(
        rows,
        notes,
        tables={"wave": [spot_columns(spot.radii) | stability_columns(found)]},
        attrs={"essential": search.system.essential},
        warnings=width_warnings(search.system, [spot.radii]),
    )


def _chosen(search: SpotSearch, radius: float | None) -> Radii:
    """The spot nearest this radius. With none, the widest stable one, or else the widest."""
    if not search.spots:
        raise ComputationError("no spot was found at these parameters")
    if radius is not None:
        return nearest_spot(search.spots, radius)
    stable = [one for one in search.spots if spot_spectrum(LinearisedSpot(search.system, one)).stable]
    return max(stable or search.spots, key=max)
