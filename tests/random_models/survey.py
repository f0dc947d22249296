"""Judges a range of seeds, counts the outcomes, writes each WRONG spec, and fails if there is any."""

import argparse
import multiprocessing
import sys
import traceback
from collections import Counter
from pathlib import Path

import yaml

from .cases import SEEDS_PER_STRUCTURE, draw
from .judge import Outcome, Verdict, judge
from .specs import spec_of


def judge_seed(seed):
    try:
        return seed, judge(draw(seed))
    except Exception:
        return seed, Verdict(Outcome.WRONG, f"it crashed:\n{traceback.format_exc()}")


def describe(case):
    structure = case.structure
    steps = f"dt {case.dt}" if case.dt else "adaptive"
    if structure.space == "oscillator":
        return f"oscillator, {steps}"
    words = [structure.space, structure.rate, structure.past, structure.drive, structure.partner, steps]
    if structure.axes:
        words += [structure.boundary, structure.spread, structure.transport, f"{case.points} points"]
    return ", ".join(words)


def write_spec(seed, reason, folder):
    folder.mkdir(parents=True, exist_ok=True)
    spec = spec_of(draw(seed), folder / f"{seed}.csv")
    if "data" in spec:
        spec["data"]["recording"] = f"{seed}.csv"
    text = yaml.safe_dump({"description": f"Without units, {reason}"} | spec, sort_keys=False, width=200)
    (folder / f"{seed}.yaml").write_text(text, encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", default="0:500", help="FIRST:END or FIRST:END:STRIDE, without END")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument(
        "--output", type=Path, default=Path("build/random-models"), help="for the WRONG specs"
    )
    options = parser.parse_args()
    seeds = range(*map(int, options.seeds.split(":")))
    counts, false_alarms = Counter(), Counter()
    with multiprocessing.get_context("spawn").Pool(options.jobs) as pool:
        for seed, verdict in pool.imap(judge_seed, seeds, SEEDS_PER_STRUCTURE):
            counts[verdict.outcome] += 1
            if verdict.outcome is not Outcome.RIGHT:
                line = f"{seed}: {verdict.outcome.value} [{describe(draw(seed))}]"
                print(line, *verdict.codes, verdict.reason, flush=True)
            if verdict.outcome is Outcome.WARNED_BUT_RIGHT:
                false_alarms.update(set(verdict.codes))
            if verdict.outcome is Outcome.WRONG:
                write_spec(seed, verdict.reason, options.output)
    print()
    for outcome in Outcome:
        print(f"{counts[outcome]:5} {outcome.value}")
    if false_alarms:
        print(
            "Warnings on right results:", ", ".join(f"{code} {n}" for code, n in false_alarms.most_common())
        )
    if false_alarms["wall"]:
        print("The reference has the same ends, so `wall` on a right result need not be a false alarm.")
    if counts[Outcome.WRONG]:
        print(f"The WRONG specs are in {options.output}")
    return 1 if counts[Outcome.WRONG] else 0


if __name__ == "__main__":
    sys.exit(main())
