"""CURVE keys in a folder: center.key, and nodes/NAME.key for each node that may join.

Beside each lies its .key_secret, on the host that owns it. All are ZeroMQ certificates.
"""

import os
from pathlib import Path
from urllib.parse import quote, unquote

import zmq
from zmq.utils import z85

from cssense.errors import InputError
from cssense.io.text import read_text

PUBLIC, SECRET = ".key", ".key_secret"


def _stem(folder: Path, name: str | None) -> Path:
    """Any name is safe as a file's, and can be read back from it."""
    if name is None:
        return folder / "center"
    escaped = "".join(
        char if char.isalnum() or char in "-_" else quote(char, safe="").replace(".", "%2E") for char in name
    )
    return folder / "nodes" / escaped


def _check_support() -> None:
    if not zmq.has("curve"):
        raise InputError("this ZeroMQ was built without CURVE; install pyzmq from PyPI or from your distribution")


def make_keys(folder: Path, names: list[str]) -> list[Path]:
    """Makes the center's pair if there is none, and a pair for each name. Returns the secret files."""
    _check_support()
    stems = [_stem(folder, name) for name in dict.fromkeys(names)]
    for stem in stems:
        if any(os.path.lexists(f"{stem}{ending}") for ending in (PUBLIC, SECRET)):
            raise InputError(f"{stem}{PUBLIC} already exists; to replace a key, delete both its files first")
    if not any(os.path.lexists(folder / f"center{ending}") for ending in (PUBLIC, SECRET)):
        stems.insert(0, _stem(folder, None))
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        (folder / "nodes").mkdir(0o700, exist_ok=True)
        for stem in stems:
            public, secret = zmq.curve_keypair()
            text = f'metadata\ncurve\n    public-key = "{public.decode()}"\n'
            for ending, mode, more in (SECRET, 0o600, f'    secret-key = "{secret.decode()}"\n'), (PUBLIC, 0o644, ""):
                with open(os.open(f"{stem}{ending}", os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                    file.write(text + more)
    except OSError as error:
        raise InputError(f"cannot write keys to {folder}: {error.strerror}; choose another --out") from None
    return [Path(f"{stem}{SECRET}") for stem in stems]


def _read(path: Path, field: str) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} is missing; give the folder that holds center.key, or make keys with cssense keygen")
    for line in read_text(path).splitlines():
        name, _, value = line.partition("=")
        if name.strip() == field:
            key = value.strip().strip('"').encode()
            if len(key) == 40 and set(key) <= set(z85.Z85CHARS):
                return key
    raise InputError(f"{path} holds no {field}; copy it again, or make a new one with cssense keygen")


def _own_pair(socket: zmq.Socket, folder: Path, name: str | None) -> None:
    _check_support()
    path = Path(f"{_stem(folder, name)}{SECRET}")
    socket.curve_secretkey, socket.curve_publickey = _read(path, "secret-key"), _read(path, "public-key")
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(f"other users can read {path}; make it private with chmod 600")


def secure_client(socket: zmq.Socket, folder: Path, name: str) -> None:
    _own_pair(socket, folder, name)
    socket.curve_serverkey = _read(folder / f"center{PUBLIC}", "public-key")


class Gatekeeper:
    """Answers ZeroMQ's question whether a key may connect. Without it, CURVE admits any key.

    The folder is read at each connection, so keys can be added and withdrawn while the center runs.
    """

    def __init__(self, context: zmq.Context, folder: Path) -> None:
        self._folder = folder
        self.socket = context.socket(zmq.REP)
        self.socket.bind("inproc://zeromq.zap.01")

    def guard(self, listener: zmq.Socket) -> None:
        _own_pair(listener, self._folder, None)
        listener.curve_server = True

    def answer(self) -> None:
        version, request, *_, key = self.socket.recv_multipart()
        known = len(key) == 32 and z85.encode(key) in self._allowed().values()
        state = [b"200", b"OK", z85.encode(key)] if known else [b"400", b"unknown key", b""]
        self.socket.send_multipart([version, request, *state, b""])

    def owns(self, user_id: str, name: str) -> bool:
        return self._allowed(_stem(self._folder, name).name).get(name) == user_id.encode()

    def _allowed(self, pattern: str = "*") -> dict[str, bytes]:
        allowed = {}
        for path in (self._folder / "nodes").glob(pattern + PUBLIC):
            try:
                allowed[unquote(path.stem)] = _read(path, "public-key")
            except InputError:
                continue  # a damaged key admits nobody, and must not stop the others
        return allowed
