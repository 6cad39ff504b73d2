"""A memory barrier for Python's side of shared memory. Kernels have `jit.fence`.

On ARM, another core may see stores in another order than they were made. So a barrier stands between filling a slot
and raising its count, and between reading a count and reading its slot.
"""

import threading


def barrier() -> None:
    """Python has no fence of its own, but releasing a lock and taking it again orders all memory around them."""
    lock = threading.Lock()
    lock.acquire()
    lock.release()
    lock.acquire()
