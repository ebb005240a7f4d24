"""The one web server: a page, the static files and the page's own routes, all behind the guard.

Pages must use relative addresses ("static/style.css", "socket"), since off loopback all paths begin with a token.
"""

import asyncio
import errno
import logging
import os
import socket
import sys
import threading
import webbrowser
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Self

from aiohttp import WSCloseCode, WSMsgType, web
from aiohttp.typedefs import Handler

from streambss.errors import StreambssError
from streambss.web import messages
from streambss.web.guard import HEADERS, Guard

LOOPBACK = "127.0.0.1"
STATIC = Path(__file__).with_name("static")
# Not `mimetypes`: Windows's registry often calls JavaScript plain text, which a browser refuses to run.
CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
MAX_MESSAGE_BYTES = 64 * 1024
MAX_SOCKETS = 32
MAX_CONNECTIONS = 128  # each takes a file descriptor, token or not, and the recorder needs some too
MESSAGE_PAUSE_S = 0.002  # a flood of messages must not keep the interpreter's lock from the engine
HEARTBEAT_S = 20.0
CLOSE_S = 1.0

_SOCKETS = web.AppKey("sockets", set[web.WebSocketResponse])
_log = logging.getLogger("streambss")
_UNHEARD = logging.Logger("aiohttp", logging.CRITICAL + 1)  # its reports of bad requests would quote the token


class Server:
    """Takes its port when it is made, and serves on a thread of its own as a context manager.

    A handler that raises StreambssError answers 400 with its text. `request.read()` takes `max_body_bytes`, and a
    longer Content-Length is refused; a handler that streams `request.content` must also count for itself.
    """

    def __init__(
        self,
        page: str,
        routes: Iterable[web.RouteDef],
        host: str = LOOPBACK,
        port: int = 0,
        *,
        max_body_bytes: int = 1024,
        port_flag: str = "--port",
    ) -> None:
        """`page` names the static file that is served at the root. Port 0 takes any free one."""
        self._listener = _listen(host, port, port_flag)
        address, self.port = self._listener.getsockname()[:2]
        self._guard, self._page, self._max_body_bytes = Guard(host, address), page, max_body_bytes
        self.token = self._guard.token
        shown = socket.gethostname() if address in ("0.0.0.0", "::") else host
        self._root = f"/{self.token}/" if self.token else "/"
        self.url = self._url(shown)
        self._local_url = self._url({"0.0.0.0": LOOPBACK, "::": "::1"}.get(address, host))
        self._files = {file.relative_to(STATIC).as_posix(): file for file in STATIC.rglob("*.*")}
        self._app = web.Application(middlewares=[self._guarded], client_max_size=max_body_bytes)
        self._app[_SOCKETS] = set()
        self._app.on_response_prepare.append(_add_headers)
        self._app.on_shutdown.append(_close_sockets)
        own = [web.get("/", self._static), web.get("/static/{name:.+}", self._static)]
        prefix = "/{token}" if self.token else ""
        self._app.add_routes(web.route(r.method, prefix + r.path, r.handler, **r.kwargs) for r in (*own, *routes))
        self._thread = threading.Thread(target=self._run, name="web", daemon=True)
        self._ready, self._stop = threading.Event(), asyncio.Event()
        self.loop: asyncio.AbstractEventLoop  # while it serves, for `call_soon_threadsafe`

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(self) -> None:
        self._thread.start()
        self._ready.wait()

    def close(self) -> None:
        """Free the port within a few seconds, whatever the browsers do."""
        if self._thread.is_alive():
            with suppress(RuntimeError):  # the loop has closed
                self.loop.call_soon_threadsafe(self._stop.set)
            self._thread.join(5 * CLOSE_S)
        self._listener.close()

    def open_browser(self) -> None:
        """Only on a desktop: elsewhere `webbrowser` would put a text browser on the terminal."""
        if sys.platform in ("win32", "darwin") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
            threading.Thread(target=webbrowser.open, args=[self._local_url], name="browser", daemon=True).start()

    def _url(self, host: str) -> str:
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}{self._root}"

    def _run(self) -> None:
        asyncio.run(self._serve())

    async def _serve(self) -> None:
        self.loop = asyncio.get_running_loop()
        runner = web.AppRunner(self._app, access_log=None, logger=_UNHEARD, shutdown_timeout=CLOSE_S)
        try:
            await runner.setup()
            await web.SockSite(runner, self._listener).start()
        finally:
            self._ready.set()
        await self._stop.wait()
        await runner.cleanup()

    @web.middleware
    async def _guarded(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if why := self._guard.refusal(request.path, request.headers):
            raise web.HTTPForbidden(text=why)
        if (size := request.content_length or 0) > self._max_body_bytes:
            why = f"That is too large: the limit is {self._max_body_bytes / 1e6:.3g} MB."
            raise web.HTTPRequestEntityTooLarge(self._max_body_bytes, size, text=why)
        if f"{request.path}/" == self._root:
            raise web.HTTPFound(self._root)
        try:
            return await handler(request)
        except StreambssError as error:
            raise web.HTTPBadRequest(text=str(error).encode(errors="replace").decode()) from None
        except (web.HTTPException, ConnectionError):
            raise
        except Exception:
            _log.exception("The page's server failed unexpectedly.")
            raise

    async def _static(self, request: web.Request) -> web.Response:
        """Names are looked up, never joined to a path."""
        file = self._files.get(request.match_info.get("name", self._page))
        if file is None or file.suffix not in CONTENT_TYPES:
            raise web.HTTPNotFound
        return web.Response(body=file.read_bytes(), content_type=CONTENT_TYPES[file.suffix], charset="utf-8")


@asynccontextmanager
async def accept(request: web.Request, max_bytes: int = MAX_MESSAGE_BYTES) -> AsyncIterator[web.WebSocketResponse]:
    """The request's WebSocket, which the handler then returns. A message over `max_bytes` ends the connection."""
    sockets, transport = request.app[_SOCKETS], request.transport
    if len(sockets) >= MAX_SOCKETS:
        raise web.HTTPServiceUnavailable(text=f"{MAX_SOCKETS} pages are open already. Close one.")
    connection = web.WebSocketResponse(max_msg_size=max_bytes, heartbeat=HEARTBEAT_S, compress=False, timeout=CLOSE_S)
    sockets.add(connection)
    try:
        await connection.prepare(request)
        with suppress(ConnectionError):
            yield connection
    finally:
        sockets.discard(connection)
        if connection.prepared:
            await _close(connection)
            if transport is not None and transport.get_write_buffer_size():
                transport.abort()  # a polite close would wait for a reader that may never come


async def receive(connection: web.WebSocketResponse, kinds: messages.Kinds) -> AsyncIterator[messages.Message]:
    """The valid messages, until the connection ends. Each other one is answered with `messages.error`."""
    async for frame in connection:
        if frame.type is WSMsgType.ERROR:
            return
        try:
            message = messages.parse(frame.data if frame.type is WSMsgType.BINARY else b"", kinds)
        except StreambssError as error:
            await connection.send_bytes(messages.pack(messages.error(error)))
        else:
            yield message
        await asyncio.sleep(MESSAGE_PAUSE_S)


async def _add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


async def _close(connection: web.WebSocketResponse) -> None:
    with suppress(TimeoutError, ConnectionError):
        await asyncio.wait_for(connection.close(code=WSCloseCode.GOING_AWAY, drain=False), CLOSE_S)


async def _close_sockets(app: web.Application) -> None:
    await asyncio.gather(*(_close(connection) for connection in app[_SOCKETS] if connection.prepared))


class _Listener(socket.socket):
    def __init__(self, bound: socket.socket) -> None:
        super().__init__(fileno=bound.detach())
        self._accepted: list[socket.socket] = []

    def accept(self) -> tuple[socket.socket, object]:
        connection, address = super().accept()
        self._accepted = [other for other in self._accepted if other.fileno() >= 0]
        if len(self._accepted) >= MAX_CONNECTIONS:
            connection.close()
            raise ConnectionAbortedError
        self._accepted.append(connection)
        return connection, address


def _listen(host: str, port: int, port_flag: str) -> socket.socket:
    if not 0 <= port <= 65535:
        raise StreambssError(f"{port_flag} must be from 1 to 65535, or 0 for any free port, not {port}.")
    unknown = f"{host!r} is not an address of this machine. Use {LOOPBACK}, or 0.0.0.0 to let other machines in."
    try:
        family, *_, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM), key=lambda each: each[0])
        return _Listener(socket.create_server(address, family=family))
    except (socket.gaierror, ValueError):
        raise StreambssError(unknown) from None
    except OSError as error:
        if error.errno == errno.EADDRNOTAVAIL:
            raise StreambssError(unknown) from None
        if error.errno == errno.EADDRINUSE:
            cause = f"Port {port} is in use, perhaps by another streambss"
        else:
            cause = f"Cannot listen on port {port} of {host}: {os.strerror(error.errno or errno.EIO)}"
        raise StreambssError(f"{cause}. Choose another with {port_flag}; 0 takes any free one.") from None
