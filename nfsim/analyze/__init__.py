"""The analyses. Each takes a path, a bundled name, a dict or a loaded spec, and returns a Dataset.

Options are those of the command: `--range 0:2` is `range=(0, 2)` or `range="0:2"`, and `--no-stability` is
`stability=False`; `--vary k=0:1` is `vary="k=0:1"`, `vary={"k": (0, 1)}` or `vary=("k", 0, 1)`.
`help(nfsim.analyze.speeds)` lists an analysis's own.

Every file or folder here but `shared` is one analysis: `shared/analysis.py` tells how to write one.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nfsim.analyses import ANALYSES

if TYPE_CHECKING:
    # Editors cannot follow the loop below. An analysis that has no line here works, without completion.
    from nfsim.analyze.bifurcations import bifurcations as bifurcations
    from nfsim.analyze.dispersion import dispersion as dispersion
    from nfsim.analyze.entrainment import entrainment as entrainment
    from nfsim.analyze.lyapunov import lyapunov as lyapunov
    from nfsim.analyze.orbits import orbits as orbits
    from nfsim.analyze.power import power as power
    from nfsim.analyze.response import response as response
    from nfsim.analyze.selection import selection as selection
    from nfsim.analyze.spectrum import spectrum as spectrum
    from nfsim.analyze.speeds import speeds as speeds
else:
    __all__ = list(ANALYSES)


def _function(name: str) -> Any:
    module = import_module(f"{__name__}.{name}")
    if not hasattr(module, name):
        raise ImportError(
            f"{module.__file__} must end with `{name} = register(ITS_CLASS)`; "
            "a module that is no analysis belongs in analyze/shared/"
        )
    return getattr(module, name)


# Each function takes the place of its module, so that `nfsim.analyze.speeds` can be called.
globals().update({name: _function(name) for name in ANALYSES})
