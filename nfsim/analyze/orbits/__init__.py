"""analyze orbits: the states that repeat after a period, up to a shift. `table.py` makes their rows."""

from nfsim.analyze.shared import Analysis, Findings, Flag, Scalar, register
from nfsim.analyze.shared.option_groups import StimulusPeriod, Turns


class Orbits(StimulusPeriod, Analysis):
    """List periodic orbits, and states that are locked to a periodic stimulus, with their stability."""

    EXAMPLE = "nfsim analyze orbits wagon-wheel --plot"
    COLUMNS = ("period", "shift", "speed", "turns", "stable", "multiplier", "angle")

    nearest: Flag = Flag("Set out from the spec's run, and from nothing else.")
    turns: Turns = Turns("On a ring, list only the orbits with these turns. Default: all that are found.")
    speed: Scalar[float | None] = Scalar(
        "C", "List only the orbit nearest this speed.", default=None, dimension="speed"
    )

    def find(self) -> Findings:
        from nfsim.analyze.orbits.table import list_orbits
        from nfsim.analyze.shared.units import in_natural_units

        return in_natural_units(list_orbits, self)


orbits = register(Orbits)
