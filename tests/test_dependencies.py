import subprocess
import sys

from packaging.version import Version
from support import ROOT


def test_every_dependency_has_a_lowest_version_and_h5py_3_11_is_out():
    """CI runs the demo with these."""
    pins = subprocess.check_output([sys.executable, ROOT / "scripts" / "lowest_versions.py"], text=True)
    assert Version(dict(pin.split("==") for pin in pins.split())["h5py"]) >= Version("3.12.1")
