"""An HTTP server on a thread of its own, with its guard and its limits.

Viewers ask and the center never pushes, so nothing queues up for one that has stalled.
"""

import asyncio
import hashlib
import logging
import socket
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from aiohttp import web

from cssense.errors import CssenseError
from cssense.outputs.web.access import WebAccess

_MOST_CONNECTIONS = 64  # beyond which the oldest is dropped, so that the center never runs out of files
_LONGEST_CONNECTION_S = 60.0
_CHUNK = 1 << 16  # bytes that are copied for one viewer at a time
_COOKIE_SECONDS = 365 * 86_400
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; media-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data:; "  # as Plotly needs them
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}

log = logging.getLogger(__name__)
_protocol_log = logging.getLogger(f"{__name__}.protocol")
_protocol_log.disabled = True  # aiohttp prints a traceback for each garbled request


class BadQueryError(CssenseError):
    pass


class Answer(NamedTuple):
    kind: str
    body: bytes = b""
    gzipped: bytes | None = None
    status: int = 200
    file: Path | None = None
    """In place of a body."""

    @classmethod
    def refusal(cls, status: int, text: str) -> "Answer":
        return cls("text/plain; charset=utf-8", f"{text}\n".encode(errors="replace"), None, status)


Routes = Callable[[str, Any], Awaitable[Answer]]
"""From a path and its query to the answer."""


class Server:
    """Serves on `listener` until it is closed. A connection carries one request."""

    def __init__(self, access: WebAccess, listener: socket.socket, routes: Routes) -> None:
        self._access, self._listener, self._routes = access, listener, routes
        # Browsers share cookies among a host's ports, and tunnels bring many centers to one host.
        self._cookie = "cssense-" + hashlib.sha256((access.token or "").encode()).hexdigest()[:12]
        self._loop, self._over = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="cssense web", daemon=True)
        self._thread.start()

    def close(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._over.set)
            self._thread.join()

    def _run(self) -> None:
        self._loop.run_until_complete(self._serve())
        self._loop.close()

    async def _serve(self) -> None:
        http = web.Server(self._handle, access_log=None, logger=_protocol_log)

        def drop(connection: web.RequestHandler) -> None:
            if connection.transport:
                connection.transport.abort()

        def connect() -> web.RequestHandler:
            for oldest in http.connections[:-_MOST_CONNECTIONS]:
                drop(oldest)
            return http()

        listening = await self._loop.create_server(connect, sock=self._listener)
        seen: list[web.RequestHandler] = []
        while not self._over.is_set():
            with suppress(asyncio.TimeoutError):
                await asyncio.wait_for(self._over.wait(), _LONGEST_CONNECTION_S)
            for connection in http.connections if self._over.is_set() else seen:
                drop(connection)
            seen = http.connections
        listening.close()
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, asyncio.sleep(0), return_exceptions=True)

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        if transport := request.transport:
            transport.pause_reading()  # or requests would pile up behind an answer that nobody reads
            transport.set_write_buffer_limits(0)
        answer = self._refusal(request) or await self._answer(request)
        headers = _HEADERS | {"Content-Type": answer.kind}
        if answer.file:  # of which a player asks for parts, and a browser whether its copy still holds
            file = web.FileResponse(answer.file, headers=headers | {"Cache-Control": "private, no-cache"})
            file.force_close()
            return file
        response = web.StreamResponse(status=answer.status, headers=headers)
        body = answer.body
        if answer.gzipped and "gzip" in request.headers.get("Accept-Encoding", ""):
            body, response.headers["Content-Encoding"] = answer.gzipped, "gzip"
        if answer.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        elif answer.status == 200 and self._access.token and "token" in request.query:
            response.set_cookie(
                self._cookie, self._access.token, max_age=_COOKIE_SECONDS, httponly=True, samesite="Lax"
            )
        response.content_length = len(body)
        response.force_close()
        with suppress(ConnectionError):
            await response.prepare(request)
            if request.method != "HEAD":
                for start in range(0, len(body), _CHUNK):
                    await response.write(body[start : start + _CHUNK])
            await response.write_eof()
        return response

    def _refusal(self, request: web.BaseRequest) -> Answer | None:
        if not self._access.knows_host(request.headers.get("Host", "")):
            return Answer.refusal(403, "This center does not go by that name. Use its address, or give it --web-name.")
        if not self._access.accepts(self._offered_token(request)):
            return Answer.refusal(401, "This center needs its token. Add ?token=YOUR-TOKEN to the address.")
        if request.method not in ("GET", "HEAD"):
            return Answer.refusal(405, "This center can only be watched, so use GET.")
        return None

    def _offered_token(self, request: web.BaseRequest) -> str:
        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return bearer.strip()
        return request.query.get("token", request.cookies.get(self._cookie, ""))

    async def _answer(self, request: web.BaseRequest) -> Answer:
        try:
            return await self._routes(request.path, request.query)
        except BadQueryError as error:
            return Answer.refusal(400, str(error))
        except CssenseError as error:
            return Answer.refusal(500, str(error))
        except Exception as error:  # whatever fails here, the sensing goes on, and the viewer is told
            log.debug("serving %s failed", request.path, exc_info=True)
            return Answer.refusal(500, f"The center could not answer: {error!r}")
