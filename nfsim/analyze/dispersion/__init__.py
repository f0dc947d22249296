"""analyze dispersion: the leading eigenvalue of each uniform state at each wavenumber (`relation.py`).

A uniform oscillation has multipliers instead (`of_orbit.py`).
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from nfsim.analyze.shared import Analysis, Findings, Flag, Scalar, UniformStates, Values, register
from nfsim.analyze.shared.option_groups import StimulusPeriod
from nfsim.errors import UsageError

if TYPE_CHECKING:
    import numpy as np

    from nfsim.model import Model


class Dispersion(UniformStates, StimulusPeriod, Analysis):
    """Find the uniform states, and the leading eigenvalue of each at every wavenumber."""

    EXAMPLE = "nfsim analyze dispersion delayed-waves --wavenumbers 0:6:61 --plot"
    COLUMNS = ("state", "wavenumber", "growth", "frequency", "instability")

    orbit: Flag = Flag("List the Floquet multipliers of the uniform oscillation instead.")
    direction: Values[tuple[float, ...] | None] = Values(
        "A,B", "The way that --wavenumbers point. Default: along the first axis.", default=None
    )
    floor: Scalar[float | None] = Scalar(
        "GROWTH",
        "Seek no root further left. Default: as far as is practical.",
        default=None,
        may_be_infinite=True,
        dimension="rate",
    )

    def columns(self) -> Sequence[str]:
        return ("wavenumber", "multiplier", "angle", "growth", "frequency") if self.orbit else self.COLUMNS

    def find(self) -> Findings:
        from nfsim.analyze.dispersion.relation import dispersion_relation
        from nfsim.analyze.shared.networks import require_lines
        from nfsim.analyze.shared.units import in_natural_units

        require_lines(self.spec, "wavenumbers")
        self.check_options_of_orbit(self.orbit, also=())
        if self.orbit:
            from nfsim.analyze.dispersion.of_orbit import orbit_dispersion

            return in_natural_units(orbit_dispersion, self)
        return in_natural_units(dispersion_relation, self)

    def unit_direction(self, model: "Model") -> "np.ndarray":
        import numpy as np

        if self.direction is None:
            return super().unit_direction(model)
        direction = np.array(self.direction)
        length = np.linalg.norm(direction)
        if len(direction) != len(model.grid) or not 0 < length < np.inf:
            axes = ", ".join(model.grid.names)
            raise UsageError(f"--direction takes a number for each of {axes}, not all 0")
        return direction / length


dispersion = register(Dispersion)
