"""The stimulus's speed: what a measure of that name says, or else what the inputs' expressions show."""

from collections.abc import Iterator
from contextlib import contextmanager

from nfsim.errors import SpecError
from nfsim.model import Model, make, substitute
from nfsim.model.motion import UnsteadyMotion

MEASURE = "stimulus_speed"
HOW_TO_STATE = "If the stimulus has a speed all the same, give it, as in `measure: {stimulus_speed: c}`"


def stated_speed(model: Model) -> float | None:
    """The measure's value; None if there is no such measure, or if only a run can give it a value."""
    if MEASURE not in model.measures:
        return None
    node = model.measures[MEASURE]
    definitions = {make("measure", ref=name): measure for name, measure in model.measures.items()}
    while "measure" in node.ops:
        node = substitute(node, definitions)
    if node.ops & {"track", "time", "pulses"}:
        return None
    return model.constant(node) / model.units.speed


@contextmanager
def advice_to_state_speed() -> Iterator[None]:
    """Adds the way out to the refusal of a stimulus whose speed cannot be read from its expression."""
    try:
        yield
    except UnsteadyMotion as error:
        raise SpecError(f"{error.cause}. {HOW_TO_STATE}", error.place) from None
