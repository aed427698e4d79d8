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
# Some recordings are several files. For the ending of a companion file, those of the main file.
_MAIN_ENDINGS = {
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".dat": (".vhdr", ".lay"),
    ".fdt": (".set",),
    **dict.fromkeys((".dap", ".rs3"), (".dat",)),
    **dict.fromkeys((".dpa", ".dpo", ".cef", ".ceo"), ("", ".dat")),  # after .cdt
}
_EXPORT = "Export it as EDF, GDF or BrainVision."
_UNSUPPORTED = {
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
_NOT_RECORDINGS = (".xlsx", ".xls", ".ods", ".parquet", ".zip", ".gz", ".json")
_SIGNATURES = {b"\xffBIOSEMI": "bdf", b"GDF 1.": "gdf", b"GDF 2.": "gdf", b"XDF:": "xdf"}
_NIHON_KOHDEN = (b"EEG-", b"QI-403", b"DAE-")
_NEUROSCAN = b"Version "
_EGI_VERSIONS = [bytes((0, 0, 0, version)) for version in range(2, 8)]


def main_file(path: Path) -> Path:
    """The path to open: the header of a data or marker file, or the .mff folder around a file."""
    if path.parent.suffix.lower() == ".mff" and path.suffix.lower() in (".bin", ".xml"):
        return path.parent
    candidates = (_sibling(path, ending) for ending in _MAIN_ENDINGS.get(path.suffix.lower(), ()))
    return next(filter(None, candidates), path)


def is_mff(path: Path) -> bool:
    return path.suffix.lower() == ".mff" and path.is_dir()


def has_known_ending(path: Path) -> bool:
    return any(path.name.lower().endswith(endings) for endings in _BY_ENDING.values())


def format_of(path: Path) -> str:
    """The name of the file's format. Raises UnreadableFile, with advice, if it is unsupported."""
    name, suffix = path.name.lower(), path.suffix.lower()
    if is_mff(path):
        return "EGI"
    for kind, endings in _BY_ENDING.items():
        if name.endswith(endings):
            return kind
    for endings, refusal in _UNSUPPORTED.items():
        if suffix in endings:
            raise UnreadableFile(refusal)
    if suffix in _NOT_RECORDINGS:
        raise UnreadableFile(
            f"{path.suffix} is not a format for recordings. "
            "Give EDF, BDF, GDF, FIF, BrainVision, EEGLAB, XDF, CSV, .npz or .mat."
        )
    return _format_by_content(path, suffix)


def _format_by_content(path: Path, suffix: str) -> str:
    """Tell the format by the first bytes, for an ending that is unknown or shared by makers."""
    with path.open("rb") as file:
        first_bytes = file.read(64)
    if b"HeaderLen=" in first_bytes:
        return "BCI2000"
    for signature, ending in _SIGNATURES.items():
        if first_bytes.startswith(signature):
            raise UnreadableFile(
                f"its header says that it is {ending.upper()}. Rename it to .{ending}."
            )
    if suffix == ".cnt":
        return "ANT Neuro" if first_bytes.startswith((b"RIFF", b"RF64")) else "Neuroscan"
    if suffix == ".dat" and _sibling(path, ".dap"):
        return "Curry"
    if suffix == ".eeg" and first_bytes.startswith(_NIHON_KOHDEN):
        return "Nihon Kohden"
    if suffix in (".raw", ".egi") and first_bytes[:4] in _EGI_VERSIONS:
        return "EGI"
    if suffix in (".eeg", ".avg") and first_bytes.startswith(_NEUROSCAN):
        raise UnreadableFile(
            "Neuroscan's cut trials and averages are not read. Give the .cnt file."
        )
    if suffix == ".mff":
        raise UnreadableFile("an EGI .mff recording is a folder, and this is a file. Unpack it.")
    # UTF-16 has zeros in its even bytes or in its odd ones, but not in both.
    is_binary = b"\0" in first_bytes[::2] and b"\0" in first_bytes[1::2]
    if suffix in _MAIN_ENDINGS and (suffix != ".dat" or is_binary):
        endings = (".vhdr", ".dap", ".lay") if suffix == ".dat" else _MAIN_ENDINGS[suffix][:1]
        wanted = " or ".join(path.with_suffix(ending).name for ending in endings)
        raise UnreadableFile(f"it is one part of a recording. Put {wanted} in the same folder.")
    return TEXT


def _sibling(path: Path, ending: str) -> Path | None:
    """The file of the same name with this ending, in either letter case, if there is one."""
    spellings = (path.with_suffix(ending), path.with_suffix(ending.upper()))
    return next((other for other in spellings if other.is_file()), None)
