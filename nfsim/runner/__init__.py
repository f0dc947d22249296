"""One run from start to end. The engine takes the steps; this folder does all that lies around them.

1. Before the first step
    loading.py          a spec, with all that it needs from other files: `load`
    digest.py           what tells one run from another: `identity`
    start_state.py      the stored state that `start` names
    start_arrays.py     arrays that Python gives as `initial` or `start`
    stored_history.py   that state as the history of the new run
    resampling.py       values from one grid on another
    storage_size.py     whether the disk, or the memory, can hold the run

2. The run
    integration.py      the engine advanced chunk by chunk, to an `Outcome`: `simulate`
    running.py          the same with checkpoints, verification and a file: `run`
    spool.py            where frames and steps gather meanwhile, and the checkpoints
    lengthening.py      going on from a stored run with an earlier end
    interrupt.py        Ctrl-C, SIGTERM and SIGHUP
    stopping.py         ends a noisy run where `stop_when` holds between two steps
    chatter.py          ends a run whose steps are caught on a switch

3. After the last step
    measures/           numbers from the tracks
    verify.py           their errors, from a refined run
    series_errors.py    those of the measures that are series
    aliasing.py         a warning that the frames are too far apart
    track_detail.py     the tracks at enough steps for a picture
    input_summary.py    when and where the inputs acted, for pictures
    run_result.py       all of that, as the arrays of a `Result`
    destination.py      the file that it goes to
"""

from nfsim.runner.digest import identity, identity_of_rows, run_identity
from nfsim.runner.integration import Outcome, simulate
from nfsim.runner.interrupt import Interrupted
from nfsim.runner.loading import embedded, load
from nfsim.runner.measures.functions import measure
from nfsim.runner.running import run
from nfsim.runner.start_state import start_state_of
from nfsim.runner.storage_size import expected_size
from nfsim.runner.stored_history import StoredHistory

__all__ = [
    "Interrupted",
    "Outcome",
    "StoredHistory",
    "embedded",
    "expected_size",
    "identity",
    "identity_of_rows",
    "load",
    "measure",
    "run",
    "run_identity",
    "simulate",
    "start_state_of",
]
