"""Changes to a spec for an analysis that makes runs of its own."""

from collections.abc import Sequence
from typing import Any

from nfsim.model import Model
from nfsim.spec import Spec, override

#: No tolerance is set below this, which is near rounding.
_TIGHTEST = 1e-13


def without_inputs(spec: Spec, names: Sequence[str]) -> Spec:
    """With a plain 0 in place of each of these inputs."""
    return override(
        spec, {f"inputs.{name}": None for name in names} | {f"define.{name}": 0 for name in names}
    )


def without_sections(spec: Spec, sections: Sequence[str]) -> Spec:
    """Without these sections, and without `stop_when`."""
    settings = dict.fromkeys(key for key in sections if key in spec.tree)
    if spec.time.stop_when:
        settings["time.stop_when"] = None
    return override(spec, settings)


def finer_steps(model: Model, halvings: int = 1) -> dict[str, Any]:
    """The settings that halve the step, so many times."""
    if model.time.dt:
        return {"time.dt": model.time.dt / 2**halvings}
    return {"time.tolerance": max(model.time.tolerance / 10, _TIGHTEST)}


def finer_grid(model: Model) -> dict[str, Any]:
    """The settings that halve the spacing, with a step to match."""
    order = max((operator.derivative_order for operator in model.operators()), default=0)
    return model.grid.finer_settings() | finer_steps(model, max(order, 1))
