"""analyze response: a wave's shift, from its adjoint (`first_order.py`) and from runs (`simulated.py`)."""

from nfsim.analyze.shared import Analysis, Findings, Flag, Identifier, WaveChoice, register


class WaveResponse(WaveChoice, Analysis):
    """Compute how far an impulse or a flash shifts a wave for good, to first order."""

    EXAMPLE = "nfsim analyze response pulse --speed 1 --input tap --set kick=0.01"
    COLUMNS = ("speed", "shift")

    input: Identifier[str | None] = Identifier("NAME", "An impulse or a flash of the spec.", default=None)
    simulate: Flag = Flag("Also measure the shift in a run.")

    def find(self) -> Findings:
        from nfsim.analyze.response.first_order import lasting_shift
        from nfsim.analyze.shared.units import in_natural_units

        return in_natural_units(lasting_shift, self)


response = register(WaveResponse)
