"""The release, and the name under which it is installed."""

from functools import cache

__version__ = "0.1.0"
DISTRIBUTION = "neural-field-sim"


def installed_version(library: str) -> str:
    """A library's version, without importing it. Its package must have the same name, but for hyphens.

    It is read from the name of the folder of metadata beside the package. `importlib.metadata` is the last
    resort, since it parses the library's whole description as an e-mail.
    """
    import os
    from importlib.util import find_spec

    package = library.replace("-", "_")
    spec = find_spec(package)
    if spec and spec.origin and os.path.isdir(site := os.path.dirname(os.path.dirname(spec.origin))):
        folders = [name for name in os.listdir(site) if name.startswith(f"{package}-")]
        if len(folders) == 1 and folders[0].endswith(".dist-info"):
            return folders[0].removeprefix(f"{package}-").removesuffix(".dist-info")
    from importlib.metadata import version

    return version(library)


@cache
def code_digest() -> str:
    """A digest of nfsim's source. Unlike the version, it also tells apart two states of a checkout."""
    import hashlib
    from pathlib import Path

    digest, package = hashlib.sha256(__version__.encode()), Path(__file__).parent
    names = (path.relative_to(package).as_posix() for path in package.rglob("*.py"))
    # A wheel has the bundled configs within the package, and a checkout beside it.
    for name in sorted(name for name in names if not name.startswith("configs/")):
        digest.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
