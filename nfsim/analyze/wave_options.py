"""The options with which the analyses of waves search for one, and pick one."""

from nfsim.analyze.options import Options, finite, interval, positive, whole
from nfsim.errors import UsageError
from nfsim.spec import Spec
from nfsim.text import suggest
from nfsim.theory.step_waves.choice import Target
from nfsim.theory.step_waves.search import KINDS, STARTS, Search

SEARCH = ("range", "kind", "resolution", "starts")
TARGET = ("speed", "width", "offset")


def search_of(spec: Spec, options: Options, starts: int = STARTS) -> Search:
    if (kind := options.get("kind")) not in (None, *KINDS):
        raise UsageError(f"--kind is pulse or front, not {kind!r}{suggest(str(kind), KINDS)}")
    window = interval(spec, options["range"], "range") if "range" in options else None
    if window and max(map(abs, window)) > 1e12:
        raise UsageError("--range must lie within -1e12:1e12")
    if not 0.1 <= (resolution := positive(spec, options, "resolution", 1)) <= 100:
        raise UsageError(f"--resolution takes a factor from 0.1 to 100, not {resolution:g}")
    if (starts := whole(spec, options.get("starts", starts), "starts", 0)) > 100_000:
        raise UsageError(f"--starts takes at most 100000, not {starts}")
    return Search(window, (kind,) if kind else KINDS, resolution, starts)


def target_of(spec: Spec, options: Options, speed: float | None = None) -> Target:
    given = finite(spec, options, "speed") if speed is None else speed
    if given is None:
        raise UsageError(f"name a wave with --speed; `nfsim analyze speeds {spec.name}` lists them")
    return Target(given, finite(spec, options, "width"), finite(spec, options, "offset"))
