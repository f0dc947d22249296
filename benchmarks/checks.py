"""What the checks behind the warnings add to a run that keeps no frames, as a sweep's point does."""

import time
from unittest import mock

from nfsim.runner import integration, simulate
from nfsim.spec import load

SPECS = ["wagon-wheel", "ring", "pulse", "spread-front", "delayed-waves", "barber-pole", "spot"]
SPECS += ["wandering-bump", "parks/reduced", "classics/mackey-glass"]


def main():
    print("| spec | ms a run | the checks' share |\n|---|---|---|")
    check_run, spent = integration.check_run, []

    def timed(*args):
        began = time.process_time()
        warnings = check_run(*args)
        spent.append(time.process_time() - began)
        return warnings

    for name in SPECS:
        spec, whole = load(name, {}), []
        spent.clear()
        with mock.patch.object(integration, "check_run", timed):
            while len(whole) < 3 or sum(whole[1:]) < 0.5:
                began = time.process_time()
                simulate(spec)
                whole.append(time.process_time() - began)
        print(
            f"| `{name}` | {min(whole) * 1e3:.3g} | {min(spent) / (min(whole) - min(spent)):.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
