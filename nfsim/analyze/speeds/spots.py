"""The spots of a step-rate model on a sheet."""

from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.spots import search_spots, stability_columns
from nfsim.analyze.speeds import Speeds
from nfsim.model import build
from nfsim.theory.spots.fields import peak, sample_fields
from nfsim.theory.spots.search import telling_distances
from nfsim.theory.spots.stability import LinearisedSpot, SpotSpectrum, spot_spectrum
from nfsim.theory.spots.system import spot_columns, width_warnings

#: Points along each axis of a stored profile.
_POINTS = 161


def list_spots(options: Speeds) -> Findings:
    model = build(options.spec)
    system, spots, notes = search_spots(model, options)
    rows = []
    for radii in spots:
        found = SpotSpectrum([], 0, float("inf"))
        if options.stability:
            found = spot_spectrum(LinearisedSpot(system, radii))
            if found.stable is None:
                why = found.obstacle or "the leading eigenvalue is 0"
                notes.append(f"Stability is not determined where {why}.")
            elif not found.leading:
                left = f"{found.left * model.units.rate:.3g}"
                notes.append(
                    f"Stable with no growth means no eigenvalue right of {left}, a translation's 0 aside."
                )
        highest = peak(system, radii, telling_distances(system, radii))
        rows.append(spot_columns(radii) | stability_columns(found) | {"peak": highest})
    if not spots:
        notes.append("No spot was found.")
    return Findings(
        rows,
        notes,
        profiles=[sample_fields(system, radii, _POINTS) for radii in spots] if options.profiles else [],
        attrs={"variables": list(system.variables), "axes": list(model.grid.names)},
        warnings=width_warnings(system, spots),
    )
