"""Output folders, in which one run writes at a time, and nothing is overwritten unasked."""

import itertools
import json
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from cssense.errors import InputError, RunError
from cssense.io.text import read_text

ANNOTATIONS = "annotations"
SIGMF_ENDINGS = ".sigmf-meta", ".sigmf-data"


def check_folder(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Refuses early, before any long work, what `prepare_folder` would refuse."""
    if folder.is_dir():
        with locked(folder):
            check_names(folder, names, overwrite)
    elif folder.exists():
        raise InputError(f"{folder} is a file; give a folder for the output")


def check_names(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    if not overwrite and (taken := [name for name in names if os.path.lexists(folder / name)]):
        raise InputError(f"{folder / taken[0]} already exists; choose another --out, or add --overwrite")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keeps other runs out of `folder`. The lock is the kernel's, so it ends with a process that is killed."""
    import fcntl

    with _writing_to(folder):
        descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another run is writing to {folder}; stop it, or choose another --out") from None
        yield
    finally:
        os.close(descriptor)


@contextmanager
def prepare_folder(folder: Path, names: list[str], overwrite: bool, space: int = 0) -> Iterator[None]:
    """Makes and locks `folder`, with none of `names` in it and with `space` bytes free.

    A replay's annotations go with its summary, since they would contradict the next one.
    """
    check_folder(folder, names, overwrite)
    with _writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError(13, "Permission denied")
    if space > (free := shutil.disk_usage(folder).free):
        raise InputError(f"this takes {space / 1e9:.3g} GB, but {folder} has {free / 1e9:.3g} GB free; ask for less")
    with locked(folder):
        stale = earlier_annotations(folder) if "summary.json" in names else []
        with _writing_to(folder):
            for name in names + stale:
                (folder / name).unlink(missing_ok=True)  # a link goes, and what it points to stays
                draft_of(folder / name).unlink(missing_ok=True)
        if stale:
            with suppress(OSError):  # it holds other files too
                (folder / ANNOTATIONS).rmdir()
        yield


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}; choose another --out") from None


def annotation_stems(nodes: list[str]) -> list[str]:
    """Where in its folder a replay annotates each node's recording."""
    return [f"{ANNOTATIONS}/{stem}" for stem in file_names(nodes)]


def earlier_annotations(folder: Path) -> list[str]:
    """The annotation files of the replay whose summary is in `folder`, if there is one."""
    if not (folder / "summary.json").is_file():
        return []
    try:
        summary = json.loads(read_text(folder / "summary.json", largest=1 << 26))
        replayed = "cssense" in summary and "engine" in summary
        stems = annotation_stems([node["name"] for node in summary["nodes"]]) if replayed else []
    except (ValueError, KeyError, TypeError, RecursionError):
        return []
    return [stem + ending for stem in stems for ending in SIGMF_ENDINGS if os.path.lexists(folder / (stem + ending))]


@contextmanager
def fresh_folder(stem: str) -> Iterator[Path]:
    """Makes `stem`, or stem-2, stem-3 and so on, at once, so that no other run takes it. If it stays empty, it goes."""
    for number in itertools.count(1):
        folder = Path(stem if number == 1 else f"{stem}-{number}")
        with _writing_to(folder), suppress(FileExistsError):
            folder.mkdir()
            break
    try:
        yield folder
    finally:
        with suppress(OSError):
            folder.rmdir()


def file_names(names: list[str]) -> list[str]:
    """A safe file name for each of `names`, all different even where case does not count."""
    taken: dict[str, str] = {}
    for name in names:
        encoding = sys.getfilesystemencoding()
        writable = name.encode(encoding, "replace").decode(encoding)
        stem = re.sub(r"[^\w.-]", "_", writable).lstrip(".-").encode()[:200].decode(errors="ignore") or "node"
        while stem.casefold() in taken:
            stem += "_"
        taken[stem.casefold()] = stem
    return list(taken.values())


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A draft to write, which then replaces `path` in one step. So a reader or a crash never sees half of it."""
    draft = draft_of(path)
    try:
        yield draft
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def whole_file(path: Path) -> Iterator[IO[bytes]]:
    """A file that is whole or absent. A failure names it."""
    try:
        with drafted(path) as draft, draft.open("wb") as file:
            yield file
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}; free some space, or choose another --out") from None


def write_whole(path: Path, text: str) -> None:
    with whole_file(path) as file:
        file.write(text.encode())


def csv_text(text: str) -> str:
    """A CSV cell that a spreadsheet shows as text rather than running it as a formula."""
    text = "'" + text if text.startswith(("=", "+", "-", "@")) else text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;]', text) else text
