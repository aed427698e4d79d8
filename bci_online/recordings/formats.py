"""Telling a file's format, by its name and, where makers share an ending, its first bytes."""

from pathlib import Path

from bci_online.recordings.parsed_file import UnreadableFile

XDF, MATRICES, TEXT = "XDF", "matrices", "text"  # MNE reads all the others

_BY_ENDING = {
    "EDF": (".edf", ".bdf"),
    "GDF": (".gdf",),
    "FIF": (".fif", ".fif.gz"),
    "BrainVision": (".vhdr", ".ahdr"),
    "EEGLAB": (".set",),
    "Curry": (".cdt",),
    "NEDF": (".nedf",),
    "Persyst": (".lay",),
    "Eximia": (".nxe",),
    XDF: (".xdf", ".xdfz", ".xdf.gz"),
    MATRICES: (".npz", ".npy", ".mat"),
    TEXT: (".csv", ".tsv", ".txt"),
}
# The endings of the file to open, by that of another part of the same recording.
_MAIN_PART = {
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".dat": (".vhdr", ".lay"),
    ".fdt": (".set",),
    **dict.fromkeys((".dap", ".rs3"), (".dat",)),
    **dict.fromkeys((".dpa", ".dpo", ".cef", ".ceo"), ("", ".dat")),  # after .cdt
}
_EXPORT = "Export it as EDF, GDF or BrainVision."
_NOT_READ = {
    (".ov",): "OpenViBE's own .ov format is not read. Convert it to GDF or CSV in OpenViBE.",
    (".hdf5", ".h5", ".nwb"): f"HDF5 files, such as g.Recorder's, are not read. {_EXPORT}",
    (".trc",): f"Micromed's format is not read. {_EXPORT}",
    (".poly5",): f"TMSi's format is not read. {_EXPORT}",
    (".rec",): "if it is EDF under its older ending, rename it to .edf.",
    (".acq",): f"BIOPAC's format is not read. {_EXPORT}",
    (".mfz",): "it is a packed EGI recording. Unpack it, and give the .mff folder.",
    (".muse",): "Muse's own format is not read. Record or convert it to CSV.",
    (".pkl", ".pickle", ".joblib", ".pt"): (
        "pickled content can run code, and is never loaded. Save it as .npz."
    ),
}
_NO_RECORDINGS = (".xlsx", ".xls", ".ods", ".parquet", ".zip", ".gz", ".json")
_SIGNATURES = {b"\xffBIOSEMI": "bdf", b"GDF 1.": "gdf", b"GDF 2.": "gdf", b"XDF:": "xdf"}
_NIHON_KOHDEN = (b"EEG-", b"QI-403", b"DAE-")
_NEUROSCAN = b"Version "
_EGI_VERSIONS = [bytes((0, 0, 0, version)) for version in range(2, 8)]


def main_part(path: Path) -> Path:
    """The header, for a data or marker file; the .mff folder, for a file inside it."""
    if path.parent.suffix.lower() == ".mff" and path.suffix.lower() in (".bin", ".xml"):
        return path.parent
    found = (_beside(path, ending) for ending in _MAIN_PART.get(path.suffix.lower(), ()))
    return next(filter(None, found), path)


def is_mff(path: Path) -> bool:
    return path.suffix.lower() == ".mff" and path.is_dir()


def has_known_ending(path: Path) -> bool:
    return any(path.name.lower().endswith(endings) for endings in _BY_ENDING.values())


def format_of(path: Path) -> str:
    name, suffix = path.name.lower(), path.suffix.lower()
    if is_mff(path):
        return "EGI"
    for kind, endings in _BY_ENDING.items():
        if name.endswith(endings):
            return kind
    for endings, refusal in _NOT_READ.items():
        if suffix in endings:
            raise UnreadableFile(refusal)
    if suffix in _NO_RECORDINGS:
        raise UnreadableFile(
            f"{path.suffix} is not a format for recordings. "
            "Give EDF, BDF, GDF, FIF, BrainVision, EEGLAB, XDF, CSV, .npz or .mat."
        )
    return _by_content(path, suffix)


def _by_content(path: Path, suffix: str) -> str:
    with path.open("rb") as file:
        start = file.read(64)
    if b"HeaderLen=" in start:
        return "BCI2000"
    if true := next((end for mark, end in _SIGNATURES.items() if start.startswith(mark)), None):
        raise UnreadableFile(f"its header says that it is {true.upper()}. Rename it to .{true}.")
    if suffix == ".cnt":
        return "ANT Neuro" if start.startswith((b"RIFF", b"RF64")) else "Neuroscan"
    if suffix == ".dat" and _beside(path, ".dap"):
        return "Curry"
    if suffix == ".eeg" and start.startswith(_NIHON_KOHDEN):
        return "Nihon Kohden"
    if suffix in (".raw", ".egi") and start[:4] in _EGI_VERSIONS:
        return "EGI"
    if suffix in (".eeg", ".avg") and start.startswith(_NEUROSCAN):
        raise UnreadableFile(
            "Neuroscan's cut trials and averages are not read. Give the .cnt file."
        )
    if suffix == ".mff":
        raise UnreadableFile("an EGI .mff recording is a folder, and this is a file. Unpack it.")
    is_binary = b"\0" in start[::2] and b"\0" in start[1::2]  # UTF-16 has zeros in only one
    if suffix in _MAIN_PART and (suffix != ".dat" or is_binary):
        endings = (".vhdr", ".dap", ".lay") if suffix == ".dat" else _MAIN_PART[suffix][:1]
        wanted = " or ".join(path.with_suffix(ending).name for ending in endings)
        raise UnreadableFile(f"it is one part of a recording. Put {wanted} in the same folder.")
    return TEXT


def _beside(path: Path, ending: str) -> Path | None:
    spellings = (path.with_suffix(ending), path.with_suffix(ending.upper()))
    return next((other for other in spellings if other.is_file()), None)
