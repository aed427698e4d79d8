"""Showing MNE a recording's files under the names that it looks for."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_BRAINVISION_PART = re.compile(rb"^(DataFile|MarkerFile)=([^\r\n]+)", re.MULTILINE)
_OWN_ENDINGS = {b"DataFile": (".eeg", ".dat"), b"MarkerFile": (".vmrk", ".amrk")}


@contextmanager
def with_small_ending(path: Path) -> Iterator[Path]:
    """Some readers know `.edf` but not `.EDF`, which only Linux tells apart."""
    small = path.with_suffix(path.suffix.lower())
    if small.exists() and small.samefile(path):
        yield small
        return
    with tempfile.TemporaryDirectory() as folder:
        # The other parts of a recording are looked for beside it, under either spelling.
        for part in path.parent.iterdir():
            if part.name.casefold().startswith(path.stem.casefold() + "."):
                endings = part.name[len(path.stem) :]
                for name in {part.name, path.stem + endings.lower()}:
                    _link(part, Path(folder, name))
        _link(path, Path(folder, small.name))
        yield Path(folder, small.name)


@contextmanager
def with_renamed_parts(header: Path, notices: list[str]) -> Iterator[Path]:
    """A BrainVision header names its other files, and goes on doing so when all are renamed."""
    text, parts, renamed = header.read_bytes(), {}, []
    for key, named in _BRAINVISION_PART.findall(text):
        stated = header.parent / named.decode(errors="replace").strip().replace("$b", header.stem)
        own = (header.with_suffix(end) for end in (stated.suffix or ".eeg", *_OWN_ENDINGS[key]))
        parts[key] = next((path for path in own if path.is_file()), stated)
        if parts[key] != stated and stated.is_file():
            if not parts[key].samefile(stated):
                notices.append(f"it names {stated.name}, which is read, and not {parts[key].name}.")
            parts[key] = stated
        elif parts[key] != stated:
            renamed.append(f"{parts[key].name} for {stated.name}")
    if not renamed:
        yield header
        return
    notices.append(f"it names files that are gone, so it takes {' and '.join(renamed)}.")
    with tempfile.TemporaryDirectory() as folder:
        for part in filter(Path.is_file, parts.values()):
            _link(part, Path(folder, f"part{part.suffix}"))
        copy = Path(folder, f"part{header.suffix}")
        copy.write_bytes(
            _BRAINVISION_PART.sub(lambda at: at[1] + f"=part{parts[at[1]].suffix}".encode(), text)
        )
        yield copy


def _link(source: Path, link: Path) -> None:
    link.unlink(missing_ok=True)
    with suppress(OSError):  # Windows lets few users make links
        link.symlink_to(source.resolve())
    if not link.exists():  # Wine reports success, and makes nothing
        shutil.copyfile(source, link)
