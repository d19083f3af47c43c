"""What a solver wrote, as against what was in its folder before it ran."""

from __future__ import annotations

import hashlib
import json
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from otgprel.files.text import decode, wide_codec

_TIMES, _CONTENTS = "otgprel-before.json", "otgprel-contents.json"
_OLD = 10**9  # nanoseconds by which input files are backdated, so that a rewrite always shows
_SAMPLED = 1 << 16  # bytes at each end of a file, which may be a large mesh


def record(folder: Path) -> None:
    """Note the files of a call that is about to run."""
    times, contents, then = {}, {}, time.time_ns() - _OLD
    for path in filter(Path.is_file, folder.rglob("*")):
        os.utime(path, ns=(then, then))
        name, size = path.relative_to(folder).as_posix(), path.stat().st_size
        times[name], contents[name] = path.stat().st_mtime_ns, [size, _digest(path, size)]
    (folder / _CONTENTS).write_text(json.dumps(contents))
    (folder / _TIMES).write_text(json.dumps(times))


class Changes:
    """Of a finished call: the files left `untouched`, and the former sizes of those `extended`."""

    def __init__(self, folder: Path) -> None:
        self._folder, times = folder, json.loads((folder / _TIMES).read_text())
        present = {name: folder / name for name in times if (folder / name).is_file()}
        self.untouched = {
            name for name, path in present.items() if path.stat().st_mtime_ns == times[name]
        }
        # The folders of earlier releases have no record of contents.
        contents = (
            json.loads((folder / _CONTENTS).read_text()) if (folder / _CONTENTS).exists() else {}
        )
        self.extended = {
            name: size
            for name, (size, digest) in contents.items()
            if name in present.keys() - self.untouched and _is_extended(present[name], size, digest)
        }

    def new_text(self, name: str) -> str:
        """What the solver wrote in this file."""
        path, name = self._folder / name, Path(name).as_posix()
        if name in self.untouched or not path.is_file():
            return ""
        return decode(path.read_bytes()[self.extended.get(name, 0) :])

    def read_fresh(self, read: Callable[[Path], Any], source: str | None) -> Any:
        """What `read` finds in `source`, or in any file, less what a run only added to."""
        names = [name for name in self.extended if source in (None, name)]
        if not names:
            return read(self._folder)
        old = {name: slice(self.extended[name]) for name in names}
        with self._showing(old) as folder:
            before = _attempt(read, folder)
        with self._showing({name: slice(0) for name in names}) as folder:
            if before is None or before == _attempt(read, folder):  # it is found elsewhere
                return read(self._folder)
        with self._showing({name: slice(part.stop, None) for name, part in old.items()}) as folder:
            if (added := _attempt(read, folder)) is not None:
                return added
        if (whole := read(self._folder)) != before:
            return whole
        raise ValueError(f"it is stale: the solver added no value to {' or '.join(names)}")

    def is_in_copies(self, read: Callable[[Path], Any], value: Any, copied: set[str]) -> bool:
        """Whether `read` finds this value in the `copied` files that the solver left alone."""
        if not (names := self.untouched & copied):
            return False
        with self._view(dict.fromkeys(names)) as folder, self._view({}) as empty:
            # What it finds in an empty folder is the reader's default.
            return bool(_attempt(read, folder) == value != _attempt(read, empty))

    def _showing(self, parts: Mapping[str, slice]) -> Any:
        """The folder, with only these parts of some files."""
        files = filter(Path.is_file, self._folder.rglob("*"))
        return self._view({p.relative_to(self._folder).as_posix(): None for p in files} | {**parts})

    @contextmanager
    def _view(self, parts: Mapping[str, slice | None]) -> Iterator[Path]:
        with tempfile.TemporaryDirectory() as view:
            for name, part in parts.items():
                Path(view, name).parent.mkdir(parents=True, exist_ok=True)
                if part is None:
                    Path(view, name).symlink_to((self._folder / name).absolute())
                else:
                    Path(view, name).write_bytes((self._folder / name).read_bytes()[part])
            yield Path(view)


def _attempt(read: Callable[[Path], Any], folder: Path) -> Any:
    try:
        return read(folder)
    except Exception:
        return None


def _digest(path: Path, size: int) -> str:
    with path.open("rb") as file:
        head = file.read(min(size, _SAMPLED))
        file.seek(max(size - _SAMPLED, 0))
        return hashlib.sha256(head + file.read(min(size, _SAMPLED))).hexdigest()[:16]


def _is_extended(path: Path, size: int, digest: str) -> bool:
    """A rewritten file may also start as it did: with more digits, or with a last line end."""
    if not 0 < size < path.stat().st_size or _digest(path, size) != digest:
        return False
    with path.open("rb") as file:
        is_wide = wide_codec(file.read(64)) is not None
        file.seek(size - 1)
        last, added = file.read(1), file.read(_SAMPLED)
    return bool(added.strip()) and (is_wide or last.isspace() or added[:1].isspace())
