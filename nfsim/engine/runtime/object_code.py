"""Takes a routine's object file from numba, and loads it in a later process with LLVM alone.

An object file leaves some symbols undefined: the C library's, Python's, and numba's helpers in C. LLVM aborts
the process if it cannot find one, so they are read from the file and looked up first. Only ELF is read, which
numba uses on Linux and on Windows. Elsewhere `can_extract` is false, and numba's own cache serves.

An entry of the cache is a line of JSON, with the routine's name and those symbols, and then the object file.
"""

import builtins
import json
import struct
import sys
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any, NamedTuple

import llvmlite.binding as llvm

#: Numba's extension modules, each with a table `c_helpers` from names to addresses. Only routines that use
#: NumPy's arrays need more than the first.
_HELPERS = ("numba._helperlib", "numba._dynfunc", "numba.core.runtime._nrt_python")
#: The start of a little-endian, 64-bit ELF file.
_ELF = b"\x7fELF\x02\x01"
#: Of an entry in its table of symbols: where the name starts, and the section, which is 0 if undefined.
_SYMBOL = struct.Struct("<I2xH16x")


class Loaded(NamedTuple):
    address: int
    #: Owns the memory.
    engine: Any


def _empty_engine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())


def _target_machine() -> Any:
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)


@cache
def can_extract() -> bool:
    """Whether this platform and this version of numba have what `extract` relies on."""
    if sys.platform == "darwin":
        return False
    try:
        from numba.core.codegen import JITCodeLibrary

        _empty_engine()
        return (
            _target_machine().emit_object(llvm.parse_assembly("")).startswith(_ELF)
            and hasattr(JITCodeLibrary, "_get_compiled_object")
            and all(map(_helpers, _HELPERS))
        )
    except (ImportError, AttributeError, RuntimeError):
        return False


def extract(compiled: Any) -> bytes | None:
    """The entry for a `numba.cfunc` that was just compiled, unless it would not work in another process."""
    try:
        library = compiled._library
        code, holds_addresses = library._get_compiled_object(), library.has_dynamic_globals
    except (AttributeError, ValueError, RuntimeError):
        return None
    if holds_addresses or not code.startswith(_ELF):
        return None
    # Numba binds some of the C library's names to its helpers too. Keeping to that keeps the results' bits.
    helper_at = {address: (module, key) for module in _HELPERS for key, address in _helpers(module).items()}
    symbols = {name: helper_at.get(llvm.address_of_symbol(name)) for name in _undefined_symbols(code)}
    return json.dumps({"name": compiled.native_name, "symbols": symbols}).encode() + b"\n" + code


def _undefined_symbols(code: bytes) -> list[str]:
    wanted = (b".symtab", b".strtab")
    file = llvm.ObjectFileRef.from_data(code)
    sections = {section.name(): section.data() for section in file.sections() if section.name() in wanted}
    table, names = (sections[name] for name in wanted)
    starts = [start for start, section in _SYMBOL.iter_unpack(table) if start and not section]
    return [names[start : names.index(b"\0", start)].decode() for start in starts]


def load(entry: bytes) -> Loaded | None:
    """The routine, ready to call, or None if a symbol that it needs cannot be found.

    Each has an engine of its own: routines from different processes may use one name for different things.
    """
    line, _, code = entry.partition(b"\n")
    header = json.loads(line)
    engine = _empty_engine()  # first, since this is what lets LLVM search the process for symbols
    if not all(_define(name, helper) for name, helper in header["symbols"].items()):
        return None
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    address = engine.get_function_address(header["name"])
    return Loaded(address, engine) if address else None


def _define(name: str, helper: tuple[str, str] | None) -> bool:
    """Gives a symbol the address that numba would, and says whether it has one."""
    if helper:
        module, key = helper
        llvm.add_symbol(name, _helpers(module)[key])
    elif name.startswith("PyExc_") and hasattr(builtins, name.removeprefix("PyExc_")):
        # To numba this is the class itself, where to C it is a variable that points to the class.
        llvm.add_symbol(name, id(getattr(builtins, name.removeprefix("PyExc_"))))
    elif name == "_Py_NoneStruct":
        llvm.add_symbol(name, id(None))
    return bool(llvm.address_of_symbol(name))


@cache
def _helpers(module: str) -> dict[str, int]:
    if module == _HELPERS[0] and "numba" not in sys.modules:
        try:
            return _import_without_package(module).c_helpers
        except ImportError:  # it needs a library that only the package knows how to find
            pass
    return import_module(module).c_helpers


def _import_without_package(name: str) -> Any:
    """An extension module, without running its package's `__init__`."""
    package = find_spec(name.partition(".")[0])
    spec = PathFinder.find_spec(name, package.submodule_search_locations) if package else None
    if spec is None or spec.loader is None:
        raise ImportError(name)
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(name, None)  # so that the package, if it comes later, imports it in the usual way
    return module
