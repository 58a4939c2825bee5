"""Writing results so that a crash leaves no half-written file, and nothing is overwritten unasked."""

from __future__ import annotations

import os
import uuid
from pathlib import Path


def check_free(path: str | os.PathLike[str], overwrite: bool) -> Path:
    """Refuse a path that could not be written. Call it before long work, not after."""
    path = Path(path)
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    target = Path(os.path.realpath(path))
    if target.is_symlink() or (path.exists() and not path.is_file()):  # A link that is left over is part of a loop.
        raise OSError(f"{path} is not a regular file, so it is never replaced. Choose another path.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another path, or use --overwrite (overwrite=True).")
    parent = next(folder for folder in target.parents if folder.exists())
    if not (parent.is_dir() and os.access(parent, os.W_OK)):
        raise PermissionError(f"cannot write {path}: {parent} is not a writable folder.")
    return path


def write_atomically(path: str | os.PathLike[str], content: str | bytes, *, overwrite: bool = False) -> Path:
    """Write a whole file or none of it. Text goes out as UTF-8, with its line ends as they are.

    A symbolic link stays, and the file that it leads to is written.
    """
    path = check_free(path, overwrite)
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    return path
