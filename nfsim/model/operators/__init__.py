"""The linear operators of the language, such as `conv`, `delay`, `integral` and `laplacian`.

Each is one subclass of `LinearOperator`, in a file of this folder. Every file here is imported, so a new
class needs no entry in any list. `base.py` says what a class must give.
"""

import pkgutil
from importlib import import_module

from nfsim.model.operators.base import OPERATORS, Action, DelayedAction, LinearOperator, SymbolTerm
from nfsim.model.operators.connectivity import Connectivity
from nfsim.model.operators.convolution import Convolution
from nfsim.model.operators.delay import Delay, VaryingDelay
from nfsim.model.operators.derivatives import Gradient, Laplacian
from nfsim.model.operators.fluxes import TwoPointOperator
from nfsim.model.operators.integrals import Integral, Mean
from nfsim.model.operators.slices import CrossSection

for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")

__all__ = [
    "OPERATORS",
    "Action",
    "Connectivity",
    "Convolution",
    "CrossSection",
    "Delay",
    "DelayedAction",
    "Gradient",
    "Integral",
    "Laplacian",
    "LinearOperator",
    "Mean",
    "SymbolTerm",
    "TwoPointOperator",
    "VaryingDelay",
]
