"""The waves from which `--of waves` sets out."""

from collections.abc import Sequence

from nfsim.analyze.bifurcations import Bifurcations
from nfsim.analyze.shared.waves import advice_on_refusal
from nfsim.errors import NfsimError
from nfsim.model import Model, build
from nfsim.spec import Spec, override
from nfsim.theory.autonomous import steps_in_space
from nfsim.theory.continuation import Params, Start
from nfsim.theory.continuation.diagram import start_fractions
from nfsim.theory.step_waves.branches import wave_starts
from nfsim.theory.step_waves.bump_branches import bump_starts
from nfsim.theory.step_waves.search import KINDS, Search

_ADVICE = "Otherwise use --of uniform, or for patterns write a steep sigmoid(z) in place of each H(z)"
#: Fewer scattered starts than `analyze speeds` has will do, as a branch needs only one of its waves found.
_SCATTERED_STARTS = 64


def step_wave_starts(
    model: Model, levels: Sequence[Params], options: Bifurcations
) -> tuple[list[list[Start]], str]:
    """The starts at each level, and how they were sought."""
    kinds = (options.kind,) if options.kind else KINDS
    search = Search(
        options.range, kinds, starts=_SCATTERED_STARTS, bumps=options.most_bumps(), gap=options.gap
    )
    models = [model.at(params) for params in levels]
    with advice_on_refusal(_ADVICE):
        if options.bumps:
            starts = bump_starts(models, search, options.speed)
        else:
            starts = [wave_starts(one, search, options.speed) for one in models]
    how = "as by `analyze speeds`"
    if search.bumps > 1 and search.gap is None and options.speed is None:
        how += (
            ". For each number of bumps over 1 only the shortest stable pattern was taken, or if none is "
            "stable the shortest; --gap G takes all that are found with gaps up to G"
        )
    return starts, how


def with_fixed_points(options: Bifurcations) -> Spec:
    """The spec, with the number of its points held if waves are followed in a parameter that sets it.

    Waves do not lie on the grid, and `points: 20 * L` would be no whole number as the ring's length varies.
    """
    spec = options.spec
    model = build(spec)
    if options.of not in (None, "waves") or len(model.grid) != 1 or not model.grid.is_regular:
        return spec
    (axis,) = model.grid
    try:
        elsewhere = model.at({span.name: span.value(start_fractions(1)[0]) for span in options.spans()})
        if elsewhere.grid.shape() == model.grid.shape():
            return spec
    except NfsimError:  # If the points are not the cause, it comes again.
        pass
    if options.of is None and not steps_in_space(model):
        return spec
    return override(spec, {f"domain.{axis.name}.points": axis.points})
