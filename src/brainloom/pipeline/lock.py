"""Telling a busy output folder from one that a killed run left locked."""

import fcntl
import json
import os
import socket
from pathlib import Path

from brainloom.errors import InputError


class FolderLock:
    """A lock that the system releases when its process dies, which Snakemake's is not."""

    def __init__(self, output: str) -> None:
        self._output = output
        self._folder = Path(output, ".snakemake")
        self._folder.mkdir(parents=True, exist_ok=True)
        self._file = os.open(self._folder / "brainloom.lock", os.O_RDWR | os.O_CREAT, 0o666)

    def acquire(self, unlocking: bool = False) -> None:
        """Take the lock, and clear Snakemake's if its owner is known to be dead."""
        owner = self._owner()
        host = owner.get("host", "this machine")
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            certain = host == socket.gethostname() and not owner.get("cluster")
        except BlockingIOError:
            raise InputError(
                f"another run is using this folder (process {owner.get('pid', '?')} on {host}). "
                "Wait for it, stop it, or name another output folder.",
                self._output,
            ) from None
        except OSError:  # the file system has no locks
            certain = False
        stale = list(self._folder.glob("locks/*.lock"))
        if stale and not certain and not unlocking:
            raise InputError(
                f"is locked by a run on {host} that may have been killed. Make sure that it and "
                "its cluster jobs (squeue) have ended, run the same command once with "
                "`-- --unlock` added, then run it again.",
                self._output,
            )
        for path in stale:
            path.unlink()
        self.sign(cluster=False)

    def sign(self, cluster: bool) -> None:
        """Record the owner. A cluster run's jobs outlive it, so its lock is not cleared unasked."""
        owner = {"host": socket.gethostname(), "pid": os.getpid(), "cluster": cluster}
        os.pwrite(self._file, json.dumps(owner).ljust(400).encode(), 0)

    def _owner(self) -> dict[str, object]:
        try:
            return dict(json.loads(os.pread(self._file, 4096, 0)))
        except ValueError:
            return {}
