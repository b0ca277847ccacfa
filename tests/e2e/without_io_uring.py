"""Runs a command under a seccomp filter that forbids io_uring, as Docker's does."""

import ctypes
import errno
import os
import struct
import sys

IO_URING_SETUP = 425
LOAD_NUMBER, JUMP_IF_EQUAL, RETURN = 0x20, 0x15, 0x06
WITH_ERRNO, ALLOW = 0x50000, 0x7FFF0000
SET_SECCOMP, SET_NO_NEW_PRIVS, MODE_FILTER = 22, 38, 2

steps = [
    (LOAD_NUMBER, 0, 0, 0),
    (JUMP_IF_EQUAL, 0, 1, IO_URING_SETUP),
    (RETURN, 0, 0, WITH_ERRNO | errno.EPERM),
    (RETURN, 0, 0, ALLOW),
]
code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
prctl = ctypes.CDLL(None).prctl
assert not prctl(SET_NO_NEW_PRIVS, 1, 0, 0, 0)
assert not prctl(SET_SECCOMP, MODE_FILTER, struct.pack("HP", len(steps), ctypes.addressof(code)))
os.execv(sys.argv[1], sys.argv[1:])
