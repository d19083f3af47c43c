"""Files and folders that are copied to each call, and the digests that name a deck."""

from __future__ import annotations

import hashlib
import os
import shutil
import stat
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]


def checked_copies(files: Sequence[PathLike] | PathLike) -> tuple[Path, ...]:
    """Absolute paths, of which a link keeps its own name."""
    paths = map(Path, [files] if isinstance(files, str | os.PathLike) else files)
    return tuple(located(path) for path in paths if path.resolve(strict=True))


def located(path: Path) -> Path:
    return path.parent.resolve() / path.name if path.is_symlink() else path.resolve()


def place_in(copies: Sequence[Path], path: Path) -> tuple[Path, Path] | None:
    """The copied folder that holds this file, and the file's path in a call's folder."""
    for folder in filter(Path.is_dir, copies):
        for inner in _folders(folder):
            if inner.samefile(path.absolute().parent):
                return folder, inner.relative_to(folder.parent) / path.name
    return None


def copy_to(folder: Path, copies: Sequence[Path]) -> None:
    for source in copies:
        copy = shutil.copytree if source.is_dir() else shutil.copy
        copy(source, folder / source.name)
    for inner in _folders(folder):  # a deck may be read-only, and the solver writes in its copy
        inner.chmod(inner.stat().st_mode | stat.S_IRWXU)
    for source in copies:  # a deck may also name the target of a link
        if not os.path.lexists(target := folder / source.resolve().name):
            target.symlink_to(source.name)


def digests(copies: Sequence[Path], deck: Any, readers: Any) -> tuple[str, str]:
    """Of the deck with the readers, and alone. They name stored work folders, and must stay."""
    whole, alone = (hashlib.sha256(repr(part).encode()) for part in ((deck, readers), deck))
    for source in map(Path.resolve, copies):
        for path in sorted(filter(Path.is_file, [source, *source.rglob("*")])):
            alone.update(os.fsencode(path.relative_to(source.parent)))
            _feed(path, whole, alone)
    return whole.hexdigest(), alone.hexdigest()


def linked_digest(copies: Sequence[Path]) -> tuple[str, float]:
    """Of what those two leave out, the links, with the time of their last change."""
    digest, times = hashlib.sha256(), []
    for source in copies:
        if source.name != source.resolve().name:
            digest.update(os.fsencode(source.name))
            times.append(source.lstat().st_mtime)
        for link in filter(Path.is_symlink, list(_folders(source))[1:]):
            times.append(link.lstat().st_mtime)
            for path in sorted(each for inner in _folders(link) for each in inner.iterdir()):
                digest.update(os.fsencode(path.relative_to(source.parent)))
                times.append(path.lstat().st_mtime)
                if path.is_file():
                    _feed(path, digest)
                    times.append(path.stat().st_mtime)
    return (digest.hexdigest(), max(times)) if times else ("", 0.0)


@lru_cache(maxsize=8)
def file_hashes(copies: tuple[Path, ...], version: str) -> list[tuple[str, str]]:
    """Remembered by the deck's `version`, as meshes are large. A file that is gone is left out."""
    found = []
    for source in copies:
        inside = (each for inner in _folders(source) for each in sorted(inner.iterdir()))
        for path in filter(Path.is_file, [source, *inside]):
            _feed(path, digest := hashlib.sha256())
            found.append((path.relative_to(source.parent).as_posix(), digest.hexdigest()))
    return found


def _folders(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """It and all within it, through links, as a copy takes them."""
    if not folder.is_dir():
        return
    if (real := folder.resolve()) in above:
        raise ValueError(f"{folder} is a link to a folder that holds it, and cannot be copied")
    yield folder
    for inner in sorted(folder.iterdir()):
        yield from _folders(inner, (*above, real))


def _feed(path: Path, *digests: Any) -> None:
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            for digest in digests:
                digest.update(block)
