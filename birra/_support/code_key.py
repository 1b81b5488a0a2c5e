"""A digest of the code behind a cache entry, so that only the code that made an entry uses it.

A table depends on every constant and function that the code which builds it can reach, and numba freezes such
constants into machine code. So the digest covers the whole package that builds the entry, every package of birra that
it imports, directly or not, and the versions of Python and of the numerical libraries.
"""

import functools
import hashlib
import re
import sys
from importlib import metadata
from pathlib import Path

_ROOT = Path(__file__).parent.parent
# hitran-api has the partition sums and masses.
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "hitran-api")
# ruff forbids relative imports. Every mention counts, even one in a comment: too many is safe.
_IMPORT = re.compile(rb"birra(?:\.| import )([\w, ]+)")


def _read_packages() -> dict[str, tuple[bytes, set[str]]]:
    """For each of birra's packages: a digest of its source files, and the packages that they import."""
    packages = {}
    for folder in (marker.parent for marker in _ROOT.glob("*/__init__.py")):
        digest = hashlib.sha256()
        imported = set[str]()
        for path in sorted(folder.rglob("[!.]*.py")):
            source = path.read_bytes()
            digest.update(f"{path.relative_to(_ROOT).as_posix()} {len(source)}".encode() + source)
            imported.update(re.findall(r"\w+", b" ".join(_IMPORT.findall(source)).decode()))
        packages[folder.name] = digest.digest(), imported
    return packages


# Read as the code is imported, since an upgrade may replace the files under a running process.
_AS_IMPORTED = _read_packages()


def _reached(package: str) -> list[str]:
    """The package and all that it imports, directly or not. Code from outside birra may call any of them."""
    reached = {package} if package in _AS_IMPORTED else set(_AS_IMPORTED)
    while more := {name for each in reached for name in _AS_IMPORTED[each][1] if name in _AS_IMPORTED} - reached:
        reached |= more
    return sorted(reached)


@functools.cache
def _library_versions() -> str:
    versions = [sys.version]
    for name in _LIBRARIES:
        try:
            versions.append(metadata.version(name))
        except metadata.PackageNotFoundError:
            versions.append("unknown")
    return " ".join(versions)


@functools.cache
def code_key(module: str) -> str:
    """A digest of all the code that a module, given by its `__name__`, can run."""
    package = module.removeprefix("birra.").partition(".")[0]
    digests = b"".join(_AS_IMPORTED[name][0] for name in _reached(package))
    return hashlib.sha256(digests + _library_versions().encode()).hexdigest()[:16]


def code_is_as_imported() -> bool:
    """False once a source file has changed: this process may then run a mixture of old and new, which no key names."""
    try:
        return _read_packages() == _AS_IMPORTED
    except OSError:
        return False
