"""One run from start to end: chunks, checkpoints, measures and verification."""

from nfsim.runner.history import StoredHistory
from nfsim.runner.interrupt import Interrupted
from nfsim.runner.measures.functions import measure
from nfsim.runner.origin import origin_of
from nfsim.runner.room import expected_size
from nfsim.runner.running import run
from nfsim.runner.simulation import Outcome, simulate
from nfsim.runner.source import embedded, identity, load, run_identity

__all__ = [
    "Interrupted",
    "Outcome",
    "StoredHistory",
    "embedded",
    "expected_size",
    "identity",
    "load",
    "measure",
    "origin_of",
    "run",
    "run_identity",
    "simulate",
]
