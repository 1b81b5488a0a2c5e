"""Large work arrays that each thread keeps: the page faults of fresh memory would cost more than some kernels."""

import math
import threading

from birra._support.arrays import Floats, aligned_zeros


class Scratch(threading.local):
    def __init__(self) -> None:
        self._buffers: dict[str, Floats] = {}

    def get(self, name: str, *shape: int) -> Floats:
        """A float32 array with leftover contents, valid until this thread asks for the same name again."""
        size = math.prod(shape)
        if name not in self._buffers or self._buffers[name].size < size:
            # Pages cost nothing until they are used, so there is room to grow.
            self._buffers[name] = aligned_zeros(2 * size)
        return self._buffers[name][:size].reshape(shape)
