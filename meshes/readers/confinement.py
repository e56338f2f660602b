"""Takes from this process, for good, the means to start programs, to change files and to use a network.

It is a seccomp filter, which Linux lets any process put on itself. Files that are already open stay writable.
gmsh's worker imports it by its path, so it needs nothing from ecofem.
"""

import ctypes
import errno
import os
import platform
import struct
import sys

# For each processor: its mark in the kernel's audit records, and the numbers of the system calls.
_MACHINES: dict[str, tuple[int, dict[str, tuple[int, ...]]]] = {
    "x86_64": (
        0xC000003E,
        {
            "starts": (57, 58, 59, 322),  # fork, vfork, execve, execveat
            "clone": (56,),
            "open": (2,),
            "openat": (257,),
            # socket; truncate; rename, mkdir, rmdir, creat, link, unlink, symlink; chmod; mknod; and their *at forms
            "changes": (41, 76, *range(82, 89), 90, 133, 258, 259, *range(263, 267), 268, 316),
        },
    ),
    "aarch64": (
        0xC00000B7,
        {
            "starts": (221, 281),
            "clone": (220,),
            "open": (),
            "openat": (56,),
            "changes": (*range(33, 39), 45, 53, 198, 276),
        },
    ),
}
# io_uring_setup, clone3 and openat2 hide their arguments from a filter. The C library falls back on older calls.
_OPAQUE = (425, 435, 437)
_LOAD, _IF_EQUAL, _IF_ANY_BIT, _RETURN = 0x20, 0x15, 0x45, 0x06
_KILL, _FAIL, _ALLOW = 0x80000000, 0x00050000, 0x7FFF0000
_NUMBER, _ARCHITECTURE, _ARGUMENTS = 0, 4, 16
_CLONE_THREAD, _X32 = 0x10000, 0x40000000
_WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC

# An operation, the steps to skip if it holds and if not, and its operand.
type Step = tuple[int, int, int, int]


def confine() -> bool:
    """Whether it worked. Afterwards, starting a program ends this process with SIGSYS, and the rest fails."""
    if sys.platform != "linux" or platform.machine() not in _MACHINES:
        return False
    steps = _filter(*_MACHINES[platform.machine()])
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    program, prctl = struct.pack("HP", len(steps), ctypes.addressof(code)), ctypes.CDLL(None).prctl
    prctl.argtypes = [ctypes.c_int, ctypes.c_ulong, ctypes.c_char_p, ctypes.c_ulong, ctypes.c_ulong]
    # PR_SET_DUMPABLE, so that no core file is left; PR_SET_NO_NEW_PRIVS; PR_SET_SECCOMP with a filter.
    return not (prctl(4, 0, None, 0, 0) or prctl(38, 1, None, 0, 0) or prctl(22, 2, program, 0, 0))


def _filter(architecture: int, calls: dict[str, tuple[int, ...]]) -> list[Step]:
    def answer(verdict: int) -> Step:
        return _RETURN, 0, 0, verdict

    def by_bits(argument: int, bits: int, with_any: int, without: int) -> list[Step]:
        return [(_LOAD, 0, 0, _ARGUMENTS + 8 * argument), (_IF_ANY_BIT, 0, 1, bits), answer(with_any), answer(without)]

    read_only = _FAIL | errno.EROFS
    rules = [
        (calls["starts"], [answer(_KILL)]),
        (calls["clone"], by_bits(0, _CLONE_THREAD, _ALLOW, _KILL)),
        (calls["open"], by_bits(1, _WRITING, read_only, _ALLOW)),
        (calls["openat"], by_bits(2, _WRITING, read_only, _ALLOW)),
        (calls["changes"], [answer(read_only)]),
        (_OPAQUE, [answer(_FAIL | errno.ENOSYS)]),
    ]
    steps = [(_LOAD, 0, 0, _ARCHITECTURE), (_IF_EQUAL, 1, 0, architecture), answer(_KILL)]
    steps += [(_LOAD, 0, 0, _NUMBER), (_IF_ANY_BIT, 0, 1, _X32), answer(_KILL)]
    for numbers, rule in rules:
        for number in numbers:
            steps += [(_IF_EQUAL, 0, len(rule), number), *rule]
    return [*steps, answer(_ALLOW)]
