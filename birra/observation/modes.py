"""How an instrument was pointed."""

from enum import IntEnum


class OperationMode(IntEnum):
    """With the codes of NASA's Lite files. They are part of the product format."""

    NADIR = 0
    GLINT = 1
    TARGET = 2
    TRANSITION = 3
    AREA = 4  # OCO-3's snapshot area maps
    UNKNOWN = 127


# As in NASA's file names and in sounding_operation_mode.
MODE_TAGS = {
    "ND": OperationMode.NADIR,
    "GL": OperationMode.GLINT,
    "TG": OperationMode.TARGET,
    "XS": OperationMode.TRANSITION,
    "AM": OperationMode.AREA,
}


def mode_named(text: str) -> OperationMode:
    """From a tag such as GL or a name such as Glint, in any letter case."""
    return MODE_TAGS.get(text.upper(), OperationMode.__members__.get(text.upper(), OperationMode.UNKNOWN))
