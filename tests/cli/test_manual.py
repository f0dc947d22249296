"""README.md and every page of docs/, held against the program.

Each page is followed from the top in an empty folder. What is done with a block depends on its language:

- `sh`, `console`: each nfsim command runs, and prints the columns that are shown below it. Other lines, and
  commands that need a cluster, are only checked for targets, scripts and options that exist.
- `python`: it runs, with the names of the blocks above.
- `yaml`: one that begins with `# NAME.yaml` is written to that file. A whole spec goes to `nfsim check`, and
  a fragment is held against the language.
"""

import glob
import re
import shlex
import shutil
import subprocess
from functools import cache
from pathlib import Path

import pytest
import typer

from nfsim.cli.app import make_app
from nfsim.plot.options import FORMS
from nfsim.spec import bundled
from nfsim.spec.document import from_yaml
from nfsim.spec.language import SPEC

ROOT = Path(__file__).parents[2]
PAGES = [
    path.relative_to(ROOT).as_posix() for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NEEDS_A_CLUSTER = {"--cluster", "--scheduler"}


def text_of(page):
    return (ROOT / page).read_text("utf-8")


def prose(page):
    return BLOCK.sub("", text_of(page))


def commands(language, block):
    """Each command's words, with the lines that are shown as its output."""
    found = []
    for line in block.replace("\\\n", " ").splitlines():
        if language == "console" and not line.startswith("$ "):
            found[-1][1].append(line)
        elif words := shlex.split(line.removeprefix("$ "), comments=True):
            found.append((words, []))
    return found


def agrees(shown, printed):
    """Numbers may differ by a unit in the last digit shown, since processors round differently."""
    if shown.startswith("["):
        entries = [text.strip("[]").split(", ") for text in (shown, printed)]
        return len(entries[0]) == len(entries[1]) and all(map(agrees, *entries))
    if not (number := re.fullmatch(r"-?\d+\.(\d+)(?:e([-+]\d+))?", shown)):
        return shown == printed
    return abs(float(shown) - float(printed)) <= 1.01 * 10.0 ** (int(number[2] or 0) - len(number[1]))


def columns(lines):
    rows = [re.findall(r"\[[^]]*\]|\S+", line) for line in lines if line.strip(" ─")]
    return {name: cells for name, *cells in zip(*rows, strict=True)}


def run_command(cli, words, shown):
    words, target = (words[:-2], words[-1]) if words[-2:-1] == [">"] else (words, None)
    ending = cli(*(name for word in words[1:] for name in sorted(glob.glob(word)) or [word]))
    story = f"{shlex.join(words)}\n{ending.out}{ending.err}"
    assert ending.status == 0, story
    if target:
        Path(target).write_text(ending.out, "utf-8")
    if shown:
        printed = columns(ending.out.splitlines())
        for name, cells in columns(shown).items():
            assert len(cells) == len(printed.get(name, ())) and all(map(agrees, cells, printed[name])), story


def read_yaml(cli, block):
    name = re.match(r"# (\S+\.yaml)\n", block)
    path = Path(name[1] if name else "example.yaml")
    path.write_text(block, "utf-8")
    keys = set(re.findall(r"^(\w+):", block, re.MULTILINE))
    if "extends" in keys or {"equations", "time"} <= keys:
        run_command(cli, ["nfsim", "check", str(path)], [])
    elif keys and not name:
        tree = SPEC.tidy(from_yaml(block, "example"), "", {})
        assert SPEC.read({"equations": {}, "time": {"end": "1"}} | tree, "", {}).keys() >= tree.keys()


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(text_of(page))])
def test_the_examples_run(cli, page):
    names = {}
    for language, block in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(block, names)
        elif language == "yaml":
            read_yaml(cli, block)
        elif language in ("sh", "console"):
            for words, shown in commands(language, block):
                if words[0] == "nfsim" and not NEEDS_A_CLUSTER & set(words):
                    run_command(cli, words, shown)


@cache
def make_targets():
    rules = subprocess.run(["make", "-qp", "help"], cwd=ROOT, capture_output=True, text=True).stdout
    return set(re.findall(r"^([\w-]+):(?!=)", rules, re.MULTILINE))


def lines_of_code(page):
    """Each line that is set as code, with its words."""
    lines = re.findall(r"`([^`]+)`", prose(page))
    lines += [line for _, block in BLOCK.findall(text_of(page)) for line in block.splitlines()]
    return [(line, line.partition(" #")[0].removeprefix("$ ").split() or [""]) for line in lines]


@pytest.mark.skipif(not shutil.which("make"), reason="needs POSIX's make")
def test_the_targets_that_are_named_exist():
    for line, words in (found for page in PAGES for found in lines_of_code(page)):
        if words[0] == "make":
            assert set(filter(re.compile("[a-z][a-z0-9-]*").fullmatch, words[1:])) <= make_targets(), line


@pytest.mark.parametrize("page", PAGES)
def test_the_commands_options_and_scripts_that_are_named_exist(page):
    program = typer.main.get_command(make_app())
    for line, words in lines_of_code(page):
        if words[0] == "nfsim":
            command, rest = program, words[1:]
            while hasattr(command, "commands") and rest and re.fullmatch("[a-z]+", rest[0]):
                assert rest[0] in command.commands, line
                command = command.commands[rest.pop(0)]
            flags = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
            assert {word for word in rest if word.startswith("--")} <= {*flags, "--help", "--debug"}, line
        elif words[0] == "python" and line.count(".py") and re.fullmatch(r"[a-z0-9_/]+\.py", words[1]):
            assert (ROOT / words[1]).is_file(), line


def links(page):
    """Each link and image within the project, as a path and the anchor in it."""
    for link in re.findall(r"\]\(([^)\s]+)\)|\bsrc=\"([^\"]+)\"", re.sub(r"`[^`]*`", "", prose(page))):
        path, _, anchor = "".join(link).partition("#")
        if "://" not in path:
            yield ((ROOT / page).parent / path).resolve() if path else ROOT / page, anchor


@pytest.mark.parametrize("page", PAGES)
def test_links_and_images_resolve(page):
    for path, anchor in links(page):
        assert path.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_every_page_and_image_is_linked():
    linked = {path for page in PAGES for path, _ in links(page) if path != ROOT / page}
    assert not {*ROOT.glob("docs/**/*.md"), *ROOT.glob("docs/images/*")} - linked


def test_the_gallery_has_every_classic():
    assert all(name in text_of("docs/gallery.md") for name in bundled() if name.startswith("classics/"))


def test_every_plot_option_is_described():
    table = text_of("docs/plots.md").partition("\n## Options")[2]
    assert FORMS.keys() <= set(re.findall(r"`(\w+)`", table))
