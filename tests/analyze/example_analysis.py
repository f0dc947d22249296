"""analyze decay: how a small disturbance of u' = -u / tau dies away."""

import math

from nfsim.analyze.shared import Analysis, Findings, Flag, Scalar, Whole, register


class Decay(Analysis):
    """List what is left of a unit disturbance at evenly spaced times."""

    EXAMPLE = "nfsim analyze decay leak.yaml --count 3"
    COLUMNS = ("time", "size")

    count: Whole[int] = Whole("N", "How many times to list.", default=20, least=0)
    time_step: Scalar[float] = Scalar("DT", "The time between them.", default=0.25, positive=True)
    remark: Flag = Flag("Tell the half-life.", default=True)

    def find(self) -> Findings:
        from nfsim.model import build

        tau = build(self.spec).params["tau"]
        times = [n * self.time_step for n in range(self.count)]
        rows = [{"time": time, "size": math.exp(-time / tau)} for time in times]
        notes = [f"The half-life is {tau * math.log(2):.3g}."] if self.remark else []
        return Findings(rows, notes)


decay = register(Decay)
