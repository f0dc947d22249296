"""The commands that are hit, and the files that they read. The models are tiny, and share their code."""

from dataclasses import dataclass

OUTPUT = "out.h5"
INPUTS = {
    "field.yaml": """
params: {a: 1, eps: 0.1}
domain: {x: {range: [-pi, pi], points: 16}}
kernels: {w: {weight: cos(x), delay: 0.5}}
inputs: {xi: {noise: {correlation: cos(x)}}}
equations: {u': "-a * u + conv(w, tanh(u)) / 10 + eps * xi"}
initial: {u: cos(x)}
time: {end: 4, dt: 0.125, save_every: 1}
track: {m: mean(u^2)}
measure: {power: average(m), last: final(m)}
""",
    "loop.yaml": """
params: {tau: 1, gain: 0.3}
equations: {u': "-gain * delay(u, tau)"}
initial: {u: 1}
time: {end: 4, dt: 0.1}
""",
    "observed.csv": "t,u,u_error\n1,0.7,0.01\n2,0.44,0.01\n3,0.27,0.01\n",
}
#: For each kind of command, the class whose instances compute one point. A run has time steps instead.
POINT_FUNCTIONS = {
    "run": None,
    "sweep": "nfsim.experiments.sweep_study:RunPoint",
    "analyze": "nfsim.analyze.shared.tabulation:_Finder",
    "fit": "nfsim.experiments.fitting.runs:RunCondition",
}


@dataclass(frozen=True)
class Command:
    name: str
    line: str
    #: A command whose result lies at the output beforehand, without its journal.
    older: str | None = None
    #: Whether the command builds on that result. If not, it replaces it by --force.
    continues_older: bool = False
    #: A command that works on the same output, undisturbed, during the first fault.
    beside: str | None = None
    #: NFSIM_CHECKPOINT_SECONDS. With "0" there is a checkpoint after every chunk of steps.
    checkpoint_seconds: str = "0"

    @property
    def kind(self):
        return self.line.split()[0]

    @property
    def has_workers(self):
        return "--workers 2" in self.line


RUN = "run field.yaml --resume --set time.save_every=20 --set time.end="
SWEEP = "sweep field.yaml --repeats 6 --grid a="
SAVE = "--set save=[u,m]"
ANALYSIS = "analyze spectrum loop.yaml --count 1 --grid gain="
ANALYSIS_WITH_RUNS = (
    "analyze response wandering-bump --speed 0 --simulate --repeats 10 --set time.end=1 --grid theta=0.4,0.5"
)
FIT = "fit loop.yaml --to observed.csv --free gain=0:1 --starts 2"

COMMANDS = (
    Command("run", f"{RUN}40000"),
    Command("run over another", f"{RUN}40000 --force", older=f"{RUN}100 --set a=2", checkpoint_seconds=""),
    Command("run --verify", f"{RUN}16000 --verify"),
    Command("run to a later end", f"{RUN}40000", older=f"{RUN}2000", continues_older=True),
    Command("sweep", f"{SWEEP}1:2:5 --workers 1"),
    Command(
        "sweep with save, widened",
        f"{SWEEP}1:2:5 {SAVE} --workers 1",
        older=f"{SWEEP}1,2 {SAVE} --workers 1",
        continues_older=True,
    ),
    Command("sweep with save, 2 workers", f"{SWEEP}1:2:9 {SAVE} --workers 2"),
    Command(
        "sweep in 2 shards",
        f"{SWEEP}1:2:9 --workers 1 --shard 1/2",
        beside=f"{SWEEP}1:2:9 --workers 1 --shard 2/2",
    ),
    Command(
        "analysis over another",
        f"{ANALYSIS}0.1:1:12 --workers 1 --force",
        older=f"{ANALYSIS}2,3 --workers 1",
    ),
    Command("analysis, 2 workers", f"{ANALYSIS}0.1:1:18 --workers 2"),
    Command(
        "analysis in 2 shards",
        f"{ANALYSIS}0.1:1:18 --workers 1 --shard 1/2",
        beside=f"{ANALYSIS}0.1:1:18 --workers 1 --shard 2/2",
    ),
    Command("analysis with runs", f"{ANALYSIS_WITH_RUNS} --workers 1"),
    Command("fit over another", f"{FIT} --workers 1 --force", older=f"{FIT} --workers 1 --set tau=0.9"),
    Command("fit, 2 workers", f"{FIT} --workers 2"),
)
