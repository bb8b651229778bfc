"""A pytest plugin that sends every call of a kernel to serve.cpp, which KERNEL_SERVER starts."""

import ctypes
import os
import shlex
import struct
import subprocess
import threading
from functools import cache, partial
from numbers import Integral
from types import SimpleNamespace

import numpy as np

from skoutliers._kernels import tiers

# As arguments.hpp numbers them.
WHOLE, REAL, ARRAY, TUPLE = range(4)
TYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8"]


def numbers(*values):
    return struct.pack(f"<{len(values)}q", *values)


def describe(given, memories):
    """Adds the address and the size of each array to ``memories``."""
    if isinstance(given, tuple | list):
        return numbers(TUPLE, len(given)) + b"".join(describe(item, memories) for item in given)
    if not np.ndim(given):
        kind, whole = (WHOLE, given) if isinstance(given, Integral) else (REAL, 0)
        return numbers(kind, whole) + struct.pack("<d", given)
    first = given.ctypes.data
    low, high = np.lib.array_utils.byte_bounds(given) if given.size else (first, first)
    memories.append((low, high - low))
    facts = TYPES.index(given.dtype.str[1:]), given.flags.writeable, given.ndim
    layout = *given.shape, *given.strides, first - low, high - low
    return numbers(ARRAY, *facts, *layout) + ctypes.string_at(low, high - low)


class Server:
    def __init__(self, tier):
        command = [*shlex.split(os.environ["KERNEL_SERVER"]), tier]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "pipesize": 1 << 20}
        self.process = subprocess.Popen(command, **pipes)
        self.names = self.process.stdout.readline().decode().split()
        self.lock = threading.Lock()

    def read(self, size):
        answer = self.process.stdout.read(size)
        assert len(answer) == size, "the kernel has crashed"
        return answer

    def read_number(self):
        return struct.unpack("<q", self.read(8))[0]

    def call(self, name, *arguments):
        memories = []
        with self.lock:
            self.process.stdin.write(numbers(self.names.index(name)))
            self.process.stdin.write(describe(arguments, memories))
            self.process.stdin.flush()
            if (count := self.read_number()) < 0:
                lacking = self.process.stdout.readline().decode()
                raise TypeError(f"The kernel {name} requires {lacking}")
            result = [self.read_number() for _ in range(count)]
            for address, size in memories:
                if self.read_number():
                    ctypes.memmove(address, self.read(size), size)
        return result[0] if count == 1 else result


@cache  # or each test that is skipped would start a server
def find_tier(name):
    server = Server(name)
    return {kernel: partial(server.call, kernel) for kernel in server.names} or None


tiers._native = SimpleNamespace(find_tier=find_tier)
