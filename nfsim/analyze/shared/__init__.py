"""What the analyses share. The names here are all that is needed to declare one, and are quick to import."""

from nfsim.analyze.shared.analysis import Analysis, Findings, register
from nfsim.analyze.shared.option_groups import UniformStates, WaveChoice, WaveListing, WaveScan, WaveSearch
from nfsim.analyze.shared.options import (
    Choice,
    Choices,
    Flag,
    Identifier,
    Interval,
    ParameterRange,
    Scalar,
    Values,
    Whole,
)

__all__ = [
    "Analysis",
    "Choice",
    "Choices",
    "Findings",
    "Flag",
    "Identifier",
    "Interval",
    "ParameterRange",
    "Scalar",
    "UniformStates",
    "Values",
    "WaveChoice",
    "WaveListing",
    "WaveScan",
    "WaveSearch",
    "Whole",
    "register",
]
