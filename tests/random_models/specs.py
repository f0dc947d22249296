"""A case as a spec, in its units."""

import numpy as np

from .terms import DRIVES, PARTNERS, PASTS, RATES, SPREADS, TRANSPORTS, table

#: Tracks that are positions, and so move with the domain.
POSITIONS = ("centroid", "front")


def track_unit(case, track):
    units, volume = case.units, case.units.L ** len(case.structure.axes)
    others = {"total": units.A * volume, "activity": volume, "partner": units.B}
    return units.L if track in POSITIONS else others.get(track, units.A)


def track_origin(case, track):
    return case.units.middle * case.units.L if track in POSITIONS else 0.0


def without_units(case, measure, value):
    function, track = measure
    unit, time = track_unit(case, track), case.units.T
    if function in ("peak_time", "first_time"):
        return value / time
    if function in ("growth", "frequency"):
        return value * time
    if function == "slope":
        return value * time / unit
    if function == "variance":
        return value / unit**2
    return (value - track_origin(case, track)) / unit


def crossing_level(case, track):
    """What `first_time` waits for the track to exceed."""
    return case.params.mark * (6 if track in ("total", "activity", "front") else 1)


def spec_of(case, table_file):
    """The spec as a dict. If it reads a table, that is written to `table_file`."""
    structure, units = case.structure, case.units
    spec = {
        "params": {**vars(case.params), **vars(units)},
        "time": {"end": "end * T"} | ({"dt": case.dt * units.T} if case.dt else {}),
        "measure": {"_".join(measure): _measure(case, *measure) for measure in case.measures},
    }
    if structure.space == "oscillator":
        return spec | _oscillator(structure)
    terms = [PASTS[structure.past], SPREADS[structure.spread], DRIVES[structure.drive]]
    for term in terms:
        for section, entries in term.needs.items():
            spec[section] = spec.get(section, {}) | entries
    if structure.drive == "table":
        np.savetxt(table_file, np.transpose(table(case.params)) * [units.T, units.A], delimiter=",")
        spec["data"] = {"recording": str(table_file)}
    if structure.axes:
        span = [f"(middle {sign} {structure.half_length}) * L" for sign in "-+"]
        axis = {"range": span, "points": case.points, "boundary": structure.boundary}
        spec["domain"] = {name: dict(axis) for name in structure.axes}
    return spec | {
        "define": _definitions(structure),
        "equations": _equations(structure),
        "initial": {"u": "A * height * exp(-r2 / 4)", "v": "0.1 * B"},
        "track": {name: _track(case, name) for name in structure.tracks},
    }


def _oscillator(structure):
    if structure.second_order:
        equations = {"u''": "-damping * u' / T - u / (tau * T)^2 * 4"}
    else:
        equations = {"u'": "-(0.8 + mark) * delay(u, tau * T) / (tau * T)"}
    return {"equations": equations, "initial": {"u": "A"}, "track": {"level": "u"}}


def _definitions(structure):
    across = " + (y / L - middle)^2" if structure.space == "sheet" else ""
    return {
        "s": "t / T",
        "z": "side * (x / L - middle)" if structure.axes else "0",
        "r2": f"z^2{across}",
        "spot": f"exp(-((z - place)^2{across}) / width^2)",
        "f(w)": RATES[structure.rate].text,
        "rate": f"f({PASTS[structure.past].text})",
    }


def _equations(structure):
    force = (
        f"-u / A + gain * {SPREADS[structure.spread].text} + {DRIVES[structure.drive].text}"
        f" + ({TRANSPORTS[structure.transport].text}) - b * v / B"
    )
    partner = {"v'": f"{PARTNERS[structure.partner].text} / T"}
    if structure.second_order:
        return {"u''": f"A * ({force}) / T^2 - 2 * damping * u' / T"} | partner
    return {"u'": f"A * ({force}) / T"} | partner


def _track(case, name):
    axes, is_mirrored = case.structure.axes, case.units.side < 0
    probe = ", ".join(["u", *["(middle + side * 0.77) * L"] * len(axes)])
    return {
        "level": "u",
        "partner": "mean(v)" if axes else "v",
        "total": "integral(u)",
        "peak": "peak(u)",
        "probe": f"at({probe})",
        "activity": "integral(f(u))",
        "centroid": "2 * middle * L - centroid(u^2, x)" if is_mirrored else "centroid(u^2, x)",
        "front": "2 * middle * L - back(u - theta * A)" if is_mirrored else "front(u - theta * A)",
    }[name]


def _measure(case, function, track):
    if function == "value":
        return f"value({track}, 0.61803 * end * T)"
    if function == "first_time":
        level = track_origin(case, track) + crossing_level(case, track) * track_unit(case, track)
        return f"first_time({track} > {level!r})"
    return f"{function}({track})"
