"""Gathering the licences of all that the folder holds, under licences/."""

import re
import shutil
import subprocess
import sys
import sysconfig
from importlib.metadata import Distribution, distributions
from pathlib import Path

_LICENCE = re.compile(r"licen[cs]e|copying|notice|copyright", re.IGNORECASE)
_CODE = {".py", ".pyc", ".pyi"}
_LONGEST_NAME = 60  # some packages put the whole text where its name belongs
_LONGEST_QUERY_S = 60


def write_licences(folder: Path) -> None:
    """Those of the packages, with an index."""
    lines = []
    for package in distributions(path=[str(folder / "packages")]):
        has_text = _copy_texts(package, folder / "licences" / package.name)
        remark = "" if has_text else " (its package has no licence text)"
        lines.append(f"{package.name} {package.version}: {_licence_name(package)}{remark}")
    heading = "The packages, and the licence that each declares. The texts are in the folders here."
    index = "\n".join([heading, "", *sorted(lines, key=str.lower), ""])
    (folder / "licences/packages.txt").write_text(index, "utf-8")


def write_runtime_licences(folder: Path, pyinstaller: Distribution, libraries: list[Path]) -> None:
    """Those of Python, of PyInstaller's starter, and of the libraries that it has copied."""
    target = folder / "licences"
    _copy_texts(pyinstaller, target / "PyInstaller")
    homes = Path(sysconfig.get_path("stdlib")), Path(sys.base_prefix)
    texts = [path for home in homes for path in sorted(home.glob("LICENSE*.txt"))]
    if not texts:
        sys.exit(f"error: this Python has no LICENSE.txt in {homes[0]}. Build with another.")
    (target / "Python").mkdir()
    shutil.copyfile(texts[0], target / "Python/LICENSE.txt")
    lines = [f"Python {sys.version.split()[0]} came with these libraries.", ""]
    for library in sorted(libraries, key=lambda path: path.name.lower()):
        if text := _debian_copyright(library):
            shutil.copyfile(text, target / "Python" / f"{text.parent.name}.txt")
        lines.append(f"{library.name}: Python/{text.parent.name}.txt" if text else library.name)
    (target / "libraries.txt").write_text("\n".join([*lines, ""]), "utf-8")


def _copy_texts(package: Distribution, target: Path) -> bool:
    """Also those of what a package carries inside it, as pylsl does liblsl."""
    for file in package.files or ():
        source = Path(str(file.locate()))
        if _LICENCE.search(str(file)) and file.suffix not in _CODE and source.is_file():
            inner = (part for part in file.parts[1:] if part != "licenses")
            target.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target / ("-".join(inner) or file.name))
    return target.exists()


def _licence_name(package: Distribution) -> str:
    metadata = package.metadata
    classifiers = metadata.get_all("Classifier") or []
    classified = [line.rpartition(":: ")[2] for line in classifiers if line.startswith("License")]
    stated = (metadata.get("License") or "").strip().partition("\n")[0][:_LONGEST_NAME]
    return metadata.get("License-Expression") or ", ".join(classified) or stated or "not declared"


def _debian_copyright(library: Path) -> Path | None:
    if not shutil.which("dpkg"):
        return None
    # By its last two parts, since dpkg knows some libraries under /lib and some under /usr/lib.
    query = ["dpkg", "--search", f"*/{library.parent.name}/{library.name}"]
    found = subprocess.run(query, capture_output=True, text=True, timeout=_LONGEST_QUERY_S)
    text = Path("/usr/share/doc", found.stdout.partition(":")[0], "copyright")
    return text if found.returncode == 0 and text.exists() else None
