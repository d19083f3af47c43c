"""One writer at a time, by a lock that a killed process does not keep."""

from __future__ import annotations

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, SoftFileLease

_LEASE = 15.0  # seconds without a sign of life, after which another host takes over


class Lock:
    """The system's lock, which ends with its process; where there is none, a lease, renewed."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock: FileLock | SoftFileLease = FileLock(
            f"{path}.lock", thread_local=False, fallback_to_soft=False
        )

    @contextmanager
    def held(self, patience: float) -> Iterator[None]:
        self._acquire(patience)
        try:
            yield
        finally:
            self._lock.release()

    @property
    def is_lost(self) -> bool:
        """Whether the lease ran out while this process was frozen, and another has it."""
        if not isinstance(self._lock, SoftFileLease) or (token := self._lock.token) is None:
            return False
        return (owner := self._lock.owner) is None or owner.token != token

    def _acquire(self, patience: float) -> None:
        if isinstance(self._lock, SoftFileLease):
            self._lock.acquire(timeout=patience + 1.2 * _LEASE)
            return
        try:
            self._lock.acquire(timeout=patience)
        except OSError as error:
            if error.errno != errno.ENOSYS:
                raise
            lease = f"{self._path}.lease"
            self._lock = SoftFileLease(lease, lease_duration=_LEASE, thread_local=False)
            self._acquire(patience)
