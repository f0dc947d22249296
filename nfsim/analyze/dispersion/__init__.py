"""analyze dispersion: the leading eigenvalue of each uniform state at each wavenumber (`relation.py`)."""

from typing import TYPE_CHECKING

from nfsim.analyze.shared import Analysis, Findings, Scalar, UniformStates, Values, register
from nfsim.errors import UsageError

if TYPE_CHECKING:
    import numpy as np

    from nfsim.model import Model


class Dispersion(UniformStates, Analysis):
    """Find the uniform states, and the leading eigenvalue of each at every wavenumber."""

    EXAMPLE = "nfsim analyze dispersion delayed-waves --wavenumbers 0:6:61 --plot"
    COLUMNS = ("state", "wavenumber", "growth", "frequency", "instability")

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

    def find(self) -> Findings:
        from nfsim.analyze.dispersion.relation import dispersion_relation
        from nfsim.analyze.shared.units import in_natural_units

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
