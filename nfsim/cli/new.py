"""`nfsim new`: the bundled specs, listed or written out."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nfsim.cli.options import ForceOption, JsonOption, SetOption, complete_spec, load_spec
from nfsim.cli.output import print_json, print_pairs, say
from nfsim.cli.schema import schema_text
from nfsim.errors import UsageError

if TYPE_CHECKING:
    from nfsim.store import Claim

EXAMPLE = "nfsim new ring -o my-ring.yaml"
SCHEMA_FILE = "nfsim.schema.json"


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A bundled config.", autocompletion=complete_spec)
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Default: NAME.yaml here. With -, print it."),
    ] = None,
    settings: SetOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """List the bundled configs, or write one out, whole, to edit."""
    if name is None:
        _list_bundled(as_json)
        return
    from nfsim import store
    from nfsim.spec import bundled

    text = _spec_text(name, settings)
    if str(output) == "-":
        sys.stdout.write(text)
        return
    stem = Path(name).name if name in bundled() else Path(name).stem
    path = output or Path(f"{stem}.yaml")
    text = f"# yaml-language-server: $schema=./{SCHEMA_FILE}\n{text}"
    claim = store.Claim(path, force)
    if store.check_destination(path) and not force and path.read_bytes() != text.encode():
        raise UsageError(f"{path} exists: name another file with -o, or replace it with --force")
    _publish(claim, text.encode())
    if name in bundled():
        _copy_tables(bundled()[name], path)
    schema = path.with_name(SCHEMA_FILE)
    if not schema.exists():
        _publish(store.Claim(schema), schema_text().encode())
    if as_json:
        print_json({"output": path})
    else:
        say(f"Wrote {path}; editors check it against {schema}. Edit it, then: nfsim run {path} --plot")


def _publish(claim: "Claim", content: bytes) -> None:
    claim.publish_file(lambda draft: draft.write_bytes(content), lambda path: path.read_bytes() == content)


def _spec_text(name: str, settings: list[str] | None) -> str:
    """The YAML of a bundled spec or a file, with the settings applied, and needing no other spec."""
    from nfsim.plot.document import read_document
    from nfsim.spec import bundled, dump, load

    source = bundled().get(name)
    if source is None or settings:
        return dump(load_spec(str(source or name), settings))
    spec, text = load(source), source.read_text("utf-8")
    tree, _ = read_document(text, name)
    # The file's own text keeps its comments, but only serves if it needs no other file.
    return dump(spec) if tree.keys() & {"extends", "data", "start"} else text


def _copy_tables(source: Path, copy: Path) -> None:
    """Puts the tables that a bundled spec names beside its copy, unless files of their names are there."""
    from nfsim import store
    from nfsim.spec import load

    spec = load(source)
    for name in filter(None, (spec.sweep.table, spec.fit.to)):
        if not (target := copy.with_name(name)).exists():
            _publish(store.Claim(target), source.with_name(name).read_bytes())
            say(f"Wrote {target}")


def _list_bundled(as_json: bool) -> None:
    from nfsim.plot.document import read_document
    from nfsim.spec import bundled

    found = {}
    for name, path in bundled().items():
        tree = read_document(path.read_bytes(), name)[0]
        found[name] = " ".join(str(tree.get("description") or "").split())
    if as_json:
        print_json({"configs": found})
    else:
        print_pairs((name, _first_sentence(text)) for name, text in found.items())


def _first_sentence(text: str) -> str:
    """The stops in "Fig. 3", "et al. 2012" and "eq. 5" end no sentence."""
    return re.split(r"(?<!Fig)(?<!Figs)(?<!al)(?<!eq)\. ", text)[0].rstrip(".")
