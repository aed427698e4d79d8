"""CURVE key files: ZeroMQ certificates, and plain lists of public keys."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.utils import z85

from bci_online.errors import InputError
from bci_online.files import atomic_write, check_target, read_small_text

_KEY_CHARACTERS = 40
_SETTING = re.compile(r"(public|secret)-key\s*=\s*(\S+)", re.IGNORECASE)
_SECTIONS = ("curve", "metadata")


@dataclass(frozen=True, repr=False)
class KeyPair:
    public: bytes  # Z85 text, like `secret`
    secret: bytes


def write_key_pair(stem: Path, *, overwrite: bool) -> tuple[Path, Path]:
    """Make STEM.key, to hand out, and STEM.key_secret, which only its owner may read."""
    require_curve()
    if not stem.name:
        raise InputError("the keys need a name, as in `bci-online keys service`.")
    public_path, secret_path = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    for path in (public_path, secret_path):
        check_target(path, overwrite=overwrite)
    public, secret = zmq.curve_keypair()
    certificate = b'curve\n    public-key = "%s"\n' % public
    with atomic_write(secret_path) as file:
        Path(file.name).chmod(0o600)
        file.write(b"# Secret: keep this file on its own machine.\n" + certificate)
        file.write(b'    secret-key = "%s"\n' % secret)
    with atomic_write(public_path) as file:
        file.write(b"# Public: give this file to the other end.\n" + certificate)
    return public_path, secret_path


def read_key_pair(path: Path) -> KeyPair:
    require_curve()
    secrets = _read_keys(path)["secret"]
    if len(secrets) != 1:
        raise InputError(
            f"{path} holds {len(secrets) or 'no'} secret keys. "
            "Give the .key_secret file that `bci-online keys` made."
        )
    return KeyPair(zmq.curve_public(secrets[0]), secrets[0])


def read_public_keys(path: Path) -> list[bytes]:
    """The keys in a .key file, a folder of them, or a text file with one key a line."""
    files = sorted(path.glob("*.key")) if path.is_dir() else [path]
    keys = [key for file in files for key in _read_keys(file)["public"]]
    if not keys:
        raise InputError(f"{path} holds no public key. Make one with `bci-online keys`.")
    return keys


def require_curve() -> None:
    if not zmq.has("curve"):
        raise InputError("this build of pyzmq lacks CURVE encryption. Install its wheel with pip.")


def _read_keys(path: Path) -> dict[str, list[bytes]]:
    """The keys in a certificate or a plain list, under "public" and "secret"."""
    keys: dict[str, list[bytes]] = {"public": [], "secret": []}
    in_metadata = False
    for number, line in enumerate(read_small_text(path, "key file").splitlines(), start=1):
        text = line.strip().lstrip("\ufeff")  # joined files keep their byte-order marks
        if not text or text.startswith("#"):  # "#" is Z85's highest digit: no key starts with it
            continue
        if text.lower() in _SECTIONS:
            in_metadata = text.lower() == "metadata"
        elif setting := _SETTING.match(text):
            keys[setting[1].lower()].append(_parse_key(setting[2], path, number))
        elif not (in_metadata and line[0].isspace()):
            keys["public"].append(_parse_key(text.split()[0], path, number))
    return keys


def _parse_key(word: str, path: Path, line_number: int) -> bytes:
    # Z85 uses none of these marks.
    key = word.strip("\"',;\u201c\u201d\u2018\u2019").encode()
    try:
        if len(key) == _KEY_CHARACTERS and z85.decode(key):
            return key
    except (KeyError, ValueError, struct.error):
        pass
    raise InputError(
        f"line {line_number} of {path} is not a CURVE key, which has {_KEY_CHARACTERS} "
        "characters. Put one key on each line, and start comments with #."
    )
