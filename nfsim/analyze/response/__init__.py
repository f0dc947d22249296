"""analyze response: how a weak input moves a wave.

first_order.py    the row and the tables, from the phase reduction
simulated.py      the same from runs that begin on the wave
"""

from nfsim.analyze.shared import Analysis, Findings, Flag, Identifier, Scalar, WaveChoice, Whole, register


class WaveResponse(WaveChoice, Analysis):
    """Compute how a weak input moves a wave, or how noise makes it wander, to first order."""

    EXAMPLE = "nfsim analyze response pulse --speed 1 --input tap --set kick=0.01"
    COLUMNS = ("speed",)

    input: Identifier[str | None] = Identifier("NAME", "An input or a noise of the spec.", default=None)
    path: Flag = Flag("Follow the phase equation through all pulses, up to time.end.")
    position: Scalar[float] = Scalar(
        "X", "Where the wave's right edge is when the input begins.", default=0, dimension="length"
    )
    simulate: Flag = Flag("Also measure the shift, or the diffusion, in runs.")
    repeats: Whole[int] = Whole(
        "N", "The runs of --simulate under noise.", default=200, least=10, most=1_000_000
    )

    def find(self) -> Findings:
        from nfsim.analyze.response.first_order import first_order_response
        from nfsim.analyze.shared.networks import require_lines
        from nfsim.analyze.shared.units import in_natural_units

        require_lines(self.spec, "the responses of waves")
        return in_natural_units(first_order_response, self)


response = register(WaveResponse)
