"""Where the page is served, and who may see it."""

import errno
import hmac
import ipaddress
import os
import re
import socket
import zlib
from dataclasses import dataclass, field
from pathlib import Path

from cssense.errors import InputError, RunError
from cssense.network.sockets import is_loopback, parse_endpoint

TOKEN_VARIABLE = "CSSENSE_WEB_TOKEN"
_OWN_PORTS = range(20_000, 30_000)  # below those that the system hands out
_TOKEN = re.compile(r"[\w.~-]{16,256}", re.ASCII)  # too long to guess, and the same in a link as in a header
_HOST_HEADER = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d{1,5})?", re.ASCII)


@dataclass(frozen=True)
class WebAccess:
    """`names` are further ones by which browsers may call this host."""

    host: str
    port: int
    token: str | None = field(default=None, repr=False)
    names: tuple[str, ...] = ()

    @classmethod
    def given(
        cls, address: str, token_file: Path | None = None, names: tuple[str, ...] = (), insecure: bool = False
    ) -> "WebAccess":
        """From the options. Without a file, the token is taken from the environment."""
        try:
            host, port = parse_endpoint(address)
        except InputError:
            raise InputError(f"--web takes HOST:PORT, such as 127.0.0.1:8080, and not {address!r}") from None
        for name in names:
            if not re.fullmatch(r"[\w.-]+", name, re.ASCII):
                raise InputError(f"--web-name takes a bare host name, such as radio.example.org, and not {name!r}")
        access = cls("0.0.0.0" if host == "*" else host, 0 if port == "*" else int(port), _token(token_file), names)
        if access.is_open and not insecure:
            raise InputError(
                f"anyone who can reach {address} could watch; put a token in {TOKEN_VARIABLE}, "
                "or give fusion --web-token-file, or --insecure on a network that you trust"
            )
        return access

    @classmethod
    def for_folder(cls, folder: Path, address: str | None) -> "WebAccess":
        """Without an address, a local port that goes by the folder and so stays the same, unless it is taken."""
        if address:
            return cls.given(address)
        port = _OWN_PORTS[zlib.crc32(os.fsencode(folder.resolve())) % len(_OWN_PORTS)]
        try:
            (access := cls.given(f"127.0.0.1:{port}")).listen().close()
        except RunError:
            return cls.given("127.0.0.1:0")
        return access

    @property
    def is_local(self) -> bool:
        return is_loopback(f"{self.host}:{self.port}")

    @property
    def is_open(self) -> bool:
        return not (self.is_local or self.token)

    def listen(self) -> socket.socket:
        made = None
        try:
            made = socket.socket(socket.AF_INET6 if "[" in self.host else socket.AF_INET)
            made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            made.bind((self.host.strip("[]"), self.port))
            made.listen()
            return made
        except (OSError, TypeError) as error:  # the latter for a name that cannot be encoded
            if made:
                made.close()
            where = f"--web {self.host}:{self.port}"
            if getattr(error, "errno", None) == errno.EADDRINUSE:
                raise RunError(
                    f"{where} is already in use; stop the program that has it, or choose another port"
                ) from None
            raise InputError(
                f"cannot listen on {where}: {getattr(error, 'strerror', error)}; "
                "give an address of this host and a port above 1023"
            ) from None

    def link(self, port: int) -> str:
        """It holds no token, since it goes into logs."""
        host = socket.gethostname() if self.host in ("0.0.0.0", "[::]") else self.host
        return f"http://{host}:{port}/" + ("?token=YOUR-TOKEN" if self.token else "")

    def knows_host(self, header: str) -> bool:
        """Another site can point a name of its own at this host and so read the page (DNS rebinding).

        It cannot do that with a bare address. The port is not compared, since a tunnel changes it.
        """
        if not (match := _HOST_HEADER.fullmatch(header.lower())):
            return False
        name, own = match[1] or match[2], socket.gethostname()
        known = ["localhost", self.host, *self.names]
        if not self.is_local:
            known += own, f"{own}.local"
        if name in (each.lower().rstrip(".") for each in known):
            return True
        try:
            return ipaddress.ip_address(name).is_loopback or not self.is_local
        except ValueError:
            return False

    def accepts(self, offered: str) -> bool:
        return self.token is None or hmac.compare_digest(offered.encode(errors="replace"), self.token.encode())


def _token(file: Path | None) -> str | None:
    token = os.environ.get(TOKEN_VARIABLE)
    if file:
        try:
            with file.open(encoding="utf-8-sig", errors="replace") as text:
                token = text.read(1024)
        except OSError as error:
            raise InputError(f"cannot read the token in {file}: {error.strerror}; check --web-token-file") from None
    if token is not None and not _TOKEN.fullmatch(token := token.strip()):
        raise InputError(
            f"the token in {file or TOKEN_VARIABLE} must be 16 to 256 letters, digits or signs of . _ ~ -; "
            'make one with: python3 -c "import secrets; print(secrets.token_hex(16))"'
        )
    return token
