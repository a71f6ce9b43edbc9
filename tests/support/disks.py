"""A disk that fills up, without filling one."""

import resource
from contextlib import contextmanager


@contextmanager
def full_disk(room):
    """Writes past `room` bytes of any file fail in the kernel, part way, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
