"""What an analysis is: a class with its options and its `find`, from which all else is made.

The file `analyze/NAME.py`, or the `__init__.py` of the folder `analyze/NAME/`, holds

    class Decay(Analysis):
        '''The line of help of the command and of the Python function.'''

        EXAMPLE = "nfsim analyze decay delay --count 3"
        COLUMNS = ("time", "size")

        count: Whole[int] = Whole("N", "How many times to list.", default=5)

        def find(self) -> Findings:
            from nfsim.model import build
            ...

    decay = register(Decay)

That gives the command `nfsim analyze NAME`, the function `nfsim.analyze.NAME`, the section `analyze.NAME`
of a spec, --grid with its journal, shards and clusters, the result's file, JSON and CSV, and a picture.
Every analysis is imported whenever one is used, even for --help, so the file imports NumPy, the model and the
theory inside `find`. A long analysis is a folder, whose other files import what they like.
"""

from __future__ import annotations

import inspect
import sys
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, ParamSpec, Protocol, Self, cast

from nfsim.analyze.shared.options import Flag, Options, ParameterGrid, Whole
from nfsim.errors import SpecError, UsageError
from nfsim.progress import Report, progress_bar
from nfsim.text import suggest
from nfsim.warning import ResultWarning, issue

if TYPE_CHECKING:
    import xarray

    from nfsim.analyze.shared.work import Work
    from nfsim.spec import Spec
    from nfsim.store import Result
    from nfsim.store.tables import Row
    from nfsim.theory.continuation import Profile


@dataclass(frozen=True, eq=False)
class Findings:
    """What an analysis found for one spec."""

    #: Each maps the names of columns to numbers, truth values or text.
    rows: Sequence[Row]
    #: Sentences for the user, printed below the table and kept in the file.
    notes: Sequence[str] = ()
    #: For `start`: one state a row, or none at all.
    profiles: Sequence[Profile | None] = ()
    #: Further tables, each of which becomes a group of the file.
    tables: Mapping[str, Sequence[Row]] = field(default_factory=dict)
    #: The states of the rows of the table `branches`. They follow those of `rows` in the group `profiles`.
    branch_profiles: Sequence[Profile | None] = ()
    #: Attributes of the file. On a grid, those of the first point are kept.
    attrs: Mapping[str, Any] = field(default_factory=dict)
    #: False if something that was asked for could not be finished.
    complete: bool = True
    #: Each says that a number may be wrong, why, and what to change.
    warnings: Sequence[ResultWarning] = ()
    #: Whether the analysis heeded --verify, if that was given. If not, a note says that it does not apply.
    verified: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.notes, str):
            raise TypeError("`notes` is a list of sentences, not one text")


class Analysis(Options):
    """The base of every analysis, with the options that all have."""

    #: The analysis's name, which is that of its file or folder. `register` sets it.
    NAME: ClassVar[str]
    #: A command line, for the end of --help.
    EXAMPLE: ClassVar[str]
    #: The columns that the table has even with no rows.
    COLUMNS: ClassVar[Sequence[str]] = ()
    #: For an analysis that defines `of_runs`: what that table is called in the default name of its file.
    TABLE_OF_RUNS: ClassVar[str | None] = None

    grid: ParameterGrid = ParameterGrid("NAME=LO:HI:COUNT", "Repeat over these values, or A,B,C. Repeatable.")
    workers: Whole[int | None] = Whole("N", "Processes for --grid. Default: all cores.", default=None)
    verify: Flag = Flag("Estimate each number's error from a finer grid, where a grid is used.")

    if TYPE_CHECKING:
        # The Python function's other keywords, which no spec stores and no analysis reads.
        output: str | Path | None = None
        scheduler: str | None = None
        cluster: str | Path | None = None
        shard: str | None = None
        time_limit: float | None = None
        force: bool = False
        progress: bool = True

    @property
    def on_sheet(self) -> bool:
        """Whether the domain has two axes, so that the waves that can be found are spots."""
        return len(self.spec.domain) == 2

    def find(self) -> Findings:
        """Analyse `self.spec`. On a grid, this is called at each point, perhaps in another process."""
        raise NotImplementedError

    def tabulate(self, work: Work) -> Result:
        """The whole table. Override this to check options before any work, or to treat the grid as one.

        It is called again when the work has stopped, so all that takes long belongs in `work.parts`.
        """
        from nfsim.analyze.shared.tabulation import find_on_grid, join

        return join(self, find_on_grid(self, work))

    def of_spec(self, work: Work) -> Result:
        """The table of `self.spec`, with the text and the digest by which a rerun knows its own file."""
        import hashlib
        from dataclasses import replace

        from nfsim.runner import identity

        # The files of earlier releases have them too, so their form must not change.
        text = _as_text(self.decisive_options())
        digest = hashlib.sha256((identity(self.spec) + text).encode()).hexdigest()
        work.begin(self.NAME, digest, self.decisive_for_points())
        result = self.tabulate(work)
        return replace(result, attrs={**result.attrs, "identity": digest, "options": text})

    def columns(self) -> Sequence[str]:
        """Override this where the columns depend on the options."""
        return self.COLUMNS

    def shorter_points(self) -> str:
        """What else than a longer time limit lets a point finish, as a clause. Empty if nothing does."""
        return ""

    def of_runs(self, source: str | Path, work: Work) -> Result:
        """The table of a run's or a sweep's file, whose spec is `self.spec`. See `TABLE_OF_RUNS`."""
        raise NotImplementedError

    @classmethod
    def takes_as_runs(cls, source: Any) -> bool:
        """Whether `source` goes to `of_runs`. Otherwise a result file stands for the spec stored in it."""
        from nfsim.store import is_hdf5, read

        if cls.TABLE_OF_RUNS is None or not isinstance(source, str | Path):
            return False
        return is_hdf5(Path(source)) and read(Path(source)).kind in ("run", "sweep")

    @classmethod
    def for_spec(cls, spec: Spec, given: Mapping[str, Any], report: Report | None = None) -> Self:
        """With the options stored under `analyze:`, overridden by those given. None stands for not given."""
        stored = {key.replace("-", "_"): value for key, value in spec.analyze.get(cls.NAME, {}).items()}
        known = cls.declared()
        for key in (*stored, *given):
            if key not in known:
                cause = f"{cls.NAME} has no option {key!r}{suggest(key, known)}"
                if key in stored:
                    raise SpecError(cause, spec.place(f"analyze.{cls.NAME}.{key}"))
                raise UsageError(cause)
        merged = {key: value for key, value in (*stored.items(), *given.items()) if value is not None}
        return cls(**merged).at(spec, report)

    def decisive_options(self) -> dict[str, Any]:
        """The options that can change the result, as they were given."""
        return {key: value for key, value in self.given.items() if key != "workers"}

    def decisive_for_points(self) -> list[str]:
        """All that decides a point but its values on the grid, so that a wider grid can reuse it."""
        from nfsim.runner import identity_of_rows, run_identity

        options = self.decisive_options() | {"grid": "grid" in self.given}
        # A spec that comes from a run's file keeps that run's repeat, and so its random numbers.
        return [run_identity(self.spec), identity_of_rows(self.spec, self.grid), _as_text(options)]


def _as_text(options: Mapping[str, Any]) -> str:
    import json

    import numpy as np

    return json.dumps(options, sort_keys=True, default=lambda value: np.asarray(value).tolist())


#: Each analysis by its name, in the order of registration.
REGISTERED: dict[str, type[Analysis]] = {}


def analyse(name: str, source: Any, given: Mapping[str, Any], **keywords: Any) -> Result:
    """The table of `analyse_with_work`."""
    return analyse_with_work(name, source, given, **keywords)[0]


def _say(message: str) -> None:
    print(message, file=sys.stderr)


def analyse_with_work(
    name: str,
    source: Any,
    given: Mapping[str, Any],
    *,
    output: str | Path | None = None,
    scheduler: str | None = None,
    cluster: str | Path | None = None,
    shard: str | None = None,
    time_limit: float | None = None,
    force: bool = False,
    progress: Report | None = None,
    say: Callable[[str], None] = _say,
) -> tuple[Result, Work]:
    """The table of the analysis `name` with the options `given`, and the work, which has the tally of points.

    `source` is a loaded spec, or anything that `nfsim.load` takes. The other arguments are the command's, and
    `say` prints a message. An output that holds something else is refused before any work is done.
    """
    from dataclasses import replace

    from nfsim.analyze.shared.work import Work
    from nfsim.runner import load
    from nfsim.spec import Spec
    from nfsim.store import read
    from nfsim.sweeps.allotment import allot

    if output is None and (shard or time_limit is not None):
        raise UsageError("`shard` and `time_limit` leave points for later, so they need an `output`")
    spec = source if isinstance(source, Spec) else load(source, {})
    analysis = REGISTERED[name].for_spec(spec, given, progress)
    # A cluster overrides the workers that the spec stores.
    is_remote = given.get("workers") is None and (scheduler, cluster) != (None, None)
    allotted = allot(None if is_remote else analysis.workers, scheduler, cluster, shard, time_limit, say)
    work = Work(None if output is None else Path(output), force, allotted, progress, say)
    work.shorter_points = analysis.shorter_points
    if not analysis.takes_as_runs(source):
        return work.carry_out(lambda: analysis.of_spec(work)), work
    if given.get("grid"):
        raise UsageError(f"--grid is for a spec, and {source} holds finished runs")

    def of_runs() -> Result:
        result = analysis.of_runs(source, work)
        return replace(result, warnings=(*read(source).warnings, *result.warnings))

    return work.carry_out(of_runs), work


Keywords = ParamSpec("Keywords")


class PythonFunction(Protocol[Keywords]):
    """`nfsim.analyze.NAME` as type checkers see it: a spec, and the keywords of the analysis's class."""

    def __call__(
        self, spec: str | Path | Mapping[str, Any] | Spec, *_: Keywords.args, **options: Keywords.kwargs
    ) -> xarray.Dataset: ...


#: Names that the command, the Python function or `Analysis` itself has a use for.
_RESERVED = {"spec", "given", "report", "output", "force", "progress"}
_RESERVED |= {"stages", "scheduler", "cluster", "shard", "time_limit"}
_RESERVED |= {"set", "json", "csv", "plot", "strict", "help"}


def register(declaration: Callable[Keywords, Analysis]) -> PythonFunction[Keywords]:
    """Make a class the analysis that its module is named for, and return its Python function."""
    cls = cast(type[Analysis], declaration)
    for name in cls.declared():
        if name in _RESERVED or callable(getattr(Analysis, name, None)):
            raise TypeError(f"{cls.__name__} cannot have an option called {name!r}: the name is taken")
    if not cls.__doc__ or not hasattr(cls, "EXAMPLE"):
        raise TypeError(f"{cls.__name__} needs a docstring and an EXAMPLE, for its --help")
    cls.NAME = cls.__module__.rpartition(".")[2]
    REGISTERED[cls.NAME] = cls

    def function(
        spec: Any,
        *,
        output: str | Path | None = None,
        scheduler: str | None = None,
        cluster: str | Path | None = None,
        shard: str | None = None,
        time_limit: float | None = None,
        force: bool = False,
        progress: bool = True,
        **given: Any,
    ) -> xarray.Dataset:
        from nfsim.store import to_dataset

        with progress_bar(cls.NAME, shown=progress) as report:
            result = analyse(
                cls.NAME,
                spec,
                given,
                output=output,
                scheduler=scheduler,
                cluster=cluster,
                shard=shard,
                time_limit=time_limit,
                force=force,
                progress=report,
            )
        issue(result.warnings)
        return to_dataset(result)

    function.__name__ = function.__qualname__ = cls.NAME
    function.__module__ = "nfsim.analyze"
    function.__doc__ = _docstring(cls)
    function.__signature__ = _signature(cls)  # type: ignore[attr-defined]
    return cast(PythonFunction[Keywords], function)


def _signature(cls: type[Analysis]) -> inspect.Signature:
    def keyword(name: str, annotation: Any, default: Any) -> inspect.Parameter:
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default)

    source = "str | Path | Mapping[str, Any] | Spec"
    parameters = [
        inspect.Parameter("spec", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=source),
        *(keyword(name, option.accepts | None, option.default) for name, option in cls.declared().items()),
        keyword("output", str | Path | None, None),
        keyword("scheduler", str | None, None),
        keyword("cluster", str | Path | None, None),
        keyword("shard", str | None, None),
        keyword("time_limit", float | None, None),
        keyword("force", bool, False),
        keyword("progress", bool, True),
    ]
    return inspect.Signature(parameters, return_annotation="xarray.Dataset")


def _docstring(cls: type[Analysis]) -> str:
    lines = [
        inspect.cleandoc(cls.__doc__ or ""),
        "",
        "`spec` is a path, a bundled name, a dict or a loaded spec. An option that is left out, or is None,",
        f"has the value stored in the spec under `analyze.{cls.NAME}`, or else its default.",
        "",
    ]
    for name, option in cls.declared().items():
        lines.append(f"`{name}` {option.metavar}".rstrip())
        lines.append(f"    {option.description()}")
    return "\n".join(lines) + textwrap.dedent("""
        `output` FILE
            Write the result to this file as well. `nfsim.read(FILE, GROUP)` opens its further tables.
            Finished points are kept beside it, and the same call computes only those that are missing.
        `scheduler` ADDRESS, `cluster` FILE
            Compute on a running Dask scheduler, or in batch jobs.
        `shard` I/N, `time_limit` SECONDS
            Compute only a share of the points, or only for so long. They need an `output`. The attribute
            `pending` of the table, if it has one, counts the points that are left.
        `force`
            Replace a file that holds something else.
        `progress`
            Show a progress bar, in a terminal or a notebook. Default: yes.
        """)
