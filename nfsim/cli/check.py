"""`nfsim check`: what a spec means and what a run of it will take, without running it."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nfsim.cli.destinations import output_path, plot_beside
from nfsim.cli.options import (
    ForceOption,
    JsonOption,
    SetOption,
    SpecArgument,
    StrictOption,
    load_spec,
    note_other_format,
    read_settings,
)
from nfsim.cli.output import cell, print_json, print_notes, print_pairs, print_warnings, say
from nfsim.text import size_text

if TYPE_CHECKING:
    from nfsim.model import Model

EXAMPLE = "nfsim check sheet --set domain.x.points=512"


def command(
    source: SpecArgument,
    settings: SetOption = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Store the kernels, their transforms and the inputs.",
            callback=note_other_format,
        ),
    ] = None,
    plot: Annotated[
        bool, typer.Option("--plot", help="Store and draw the kernels and their transforms.")
    ] = False,
    force: ForceOption = False,
    strict: StrictOption = False,
    as_json: JsonOption = False,
) -> None:
    """Validate a spec, and print its equations, its convolutions' methods, and the room a run needs."""
    spec = load_spec(source, settings)

    from nfsim import api, runner, store
    from nfsim.model import build
    from nfsim.runner.checks.spec import spec_warnings

    model = build(api.load(spec))
    path = output_path(output, spec.name, "check", read_settings(settings)) if output or plot else None
    claim = store.Claim(path, force) if path else None
    if path:
        store.check_output(path, "check", runner.identity(spec), force)
    facts, warnings = _facts(model), spec_warnings(model)
    if claim:
        from nfsim.kernel_samples import kernel_table

        claim.publish(replace(kernel_table(model), warnings=warnings))
    if as_json:
        print_json({"output": path, **facts}, warnings)
    else:
        print_pairs(_lines(model, facts))
        say(f"{source} is valid." + (f" Wrote {path}" if path else ""))
    print_notes(facts["notes"])
    print_warnings(warnings)
    if path and plot:
        plot_beside(path, force=force)
    if strict and warnings:
        raise typer.Exit(1)


def _facts(model: "Model") -> dict[str, Any]:
    """What --json prints. The initial state and the sweep's grid are made too, to show their faults."""
    from nfsim import runner
    from nfsim.engine import estimate_cost
    from nfsim.experiments.sweep_study import make_study
    from nfsim.model import initial_history

    spec, expected = model.spec, estimate_cost(model)
    if not spec.start:
        initial_history(model, (spec.seed,))(0.0)
    if spec.sweep.grid or spec.sweep.repeats:
        make_study(spec)
    return {
        "params": dict(model.params),
        "equations": {name + "'" * one.order: one.right.text for name, one in spec.equations.items()},
        "methods": dict(expected.methods),
        "dt": expected.dt,
        "frames": expected.frames,
        "memory": expected.memory,
        "file_size": runner.expected_size(spec),
        "notes": expected.notes,
    }


def _lines(model: "Model", facts: dict[str, Any]) -> list[tuple[str, str]]:
    """The same for people: each heading that has something to say, with its text."""
    spec, time = model.spec, model.time
    steps = f"steps of {facts['dt']:g}" if facts["dt"] else f"adaptive steps at tolerance {time.tolerance:g}"
    definitions = {
        name + (f"({', '.join(one.arguments)})" if one.arguments else ""): one.body.text
        for name, one in spec.define.items()
    }
    sections = {
        "equations": [f"{left} = {right}" for left, right in facts["equations"].items()],
        "where": [f"{left} = {right}" for left, right in definitions.items()],
        "parameters": [", ".join(f"{name} = {cell(value)}" for name, value in model.params.items())],
        "domain": [axis.description for axis in model.grid],
        "convolutions": [f"{text}: {method}" for text, method in facts["methods"].items()],
        "inputs": [
            f"{name}: {one.kind}" + (f", {len(one.pulses.onsets):,} in all" if one.pulses else "")
            for name, one in model.inputs.items()
        ],
        "time": [f"to {time.end:g}, in {steps}; {facts['frames']:,} frames are saved"],
        "measures": [f"{name} = {one.text}" for name, one in spec.measure.items()],
        "memory": [f"about {size_text(facts['memory'])}, beside Python's own"],
        "file": [f"about {size_text(facts['file_size'])}"],
    }
    return [(label, "\n".join(lines)) for label, lines in sections.items() if any(lines)]
