"""Output folders, and files that are written whole or not at all."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path


def refuse_file(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"--output must be a folder, but {folder} is a file")


@contextmanager
def staged(folder: Path, *names: str) -> Iterator[list[Path]]:
    """Files to write. They replace those of these names in ``folder``, unless the block raises."""
    with tempfile.TemporaryDirectory(dir=folder) as staging:
        files = [Path(staging, name) for name in names]
        yield files
        for file in files:
            file.replace(folder / file.name)


def write_whole(folder: Path, contents: Mapping[str, bytes]) -> list[Path]:
    """Write every file in full before any of them replaces an earlier one."""
    with staged(folder, *contents) as files:
        for file, content in zip(files, contents.values(), strict=True):
            file.write_bytes(content)
    return [folder / name for name in contents]
