"""The local server: who may ask, the uploads in memory, and work that stops when nobody waits for it."""

import asyncio
import logging
import secrets
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from creditfolio.app import answers, page
from creditfolio.app.answers import Form, Upload
from creditfolio.errors import CreditfolioError, InputError
from creditfolio.holdings.example import example_csv
from creditfolio.holdings.formats.grid import MOST_BYTES, check_size
from creditfolio.inputs.settings_file import MOST_BYTES as MOST_FORM_BYTES
from creditfolio.numerics.threads import progress
from creditfolio.wording import speaking

HOST = "127.0.0.1"
_KEPT_BYTES = 2 * MOST_BYTES  # past this the oldest uploads go, and a page that needs one sends it again
_AT_ONCE = 2  # calculations, so that a long report does not hold up the controls
_GLANCE = 0.1  # seconds between looks at whether the page still waits
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class _Abandoned(BaseException):
    """Raised inside a calculation at its next report of progress. Nothing in the library catches it."""


class Server:
    """Each upload has a random key that only the tab that sent it knows, and there is no other state to share."""

    def __init__(self, port: int = 0, start: Upload | None = None) -> None:
        try:
            self._socket = socket.create_server((HOST, port))
        except OSError as error:
            cause = str(error.strerror).split(" (")[0].lower()
            raise InputError(f"--port {port} cannot be used: {cause}. Give another, or leave it out.") from None
        self._port, self._token, self._start = self._socket.getsockname()[1], secrets.token_urlsafe(24), start
        self._uploads: dict[str, Upload] = {}
        self._turns = threading.Semaphore(_AT_ONCE)
        routes = [
            Route("/{token}/upload", self._upload, methods=["POST"]),
            Route("/{token}/answer/{part}", self._answer, methods=["POST"]),
            Route("/{token}/{name:path}", self._asset),
        ]
        options: dict[str, Any] = {"log_config": None, "access_log": False, "proxy_headers": False, "ws": "none"}
        self._uvicorn = uvicorn.Server(
            uvicorn.Config(self._guarded(Starlette(routes=routes)), lifespan="off", **options)
        )

    @property
    def address(self) -> str:
        return f"http://{HOST}:{self._port}/{self._token}/"

    def serve(self) -> None:
        """Until Ctrl-C, or `stop`."""
        with self._socket:
            self._uvicorn.run([self._socket])

    def stop(self) -> None:
        self._uvicorn.should_exit = True

    def _guarded(self, application: ASGIApp) -> ASGIApp:
        async def guard(scope: Scope, receive: Receive, send: Send) -> None:
            async def with_headers(message: Message) -> None:
                if message["type"] == "http.response.start":
                    MutableHeaders(scope=message).update(_HEADERS)
                await send(message)

            refusal = PlainTextResponse("Open the whole address that 'creditfolio app' printed.", 403)
            with suppress(ClientDisconnect):
                await (application if self._admits(scope) else refusal)(scope, receive, with_headers)

        return guard

    def _admits(self, scope: Scope) -> bool:
        headers, token = Headers(scope=scope), f"{scope['path']}/".split("/")[1]
        hosts = {f"{name}:{self._port}".removesuffix(":80") for name in (HOST, "localhost")}
        own = f"http://{headers.get('host')}"
        is_own = headers.get("host") in hosts and headers.get("origin", own) == own
        return is_own and secrets.compare_digest(token.encode(errors="replace"), self._token.encode())

    async def _asset(self, request: Request) -> Response:
        name = request.path_params["name"]
        if name == "start" and self._start:
            return Response(self._start.content, media_type="application/octet-stream")
        if found := page.asset(name, self._start.name if self._start else None):
            return Response(found[0], media_type=found[1])
        return PlainTextResponse("There is no such page.", 404)

    async def _upload(self, request: Request) -> Response:
        name = request.query_params.get("name", "").replace("\\", "/").rpartition("/")[2][-200:] or "the file"
        try:
            upload = Upload(name, await _body(request, lambda size: check_size(name, size=size)))
        except InputError as error:
            return JSONResponse({"error": str(error)}, 413)
        self._uploads[key := secrets.token_urlsafe(24)] = upload
        while sum(len(each.content) for each in self._uploads.values()) > _KEPT_BYTES:
            del self._uploads[next(iter(self._uploads))]
        return JSONResponse({"key": key})

    async def _answer(self, request: Request) -> Response:
        try:
            part = answers.PARTS[request.path_params["part"]]
            values, keys = page.parsed(await _body(request, _check_form_size))
        except (KeyError, ValueError):
            return JSONResponse({"error": "The page sent what cannot be read. Load it again."}, 400)
        if lost := [name for name, key in keys.items() if key not in self._uploads]:
            return JSONResponse({"error": "A file is no longer in memory. Choose it again.", "controls": lost}, 410)
        form = Form(frozenset([*values.items(), *((name, self._uploads[key]) for name, key in keys.items())]))
        abandoned, outcome = threading.Event(), Future[Response]()
        work = threading.Thread(target=lambda: outcome.set_result(self._worked(part, form, abandoned)), daemon=True)
        work.start()
        waited = asyncio.wrap_future(outcome)
        while not (await asyncio.wait([waited], timeout=_GLANCE))[0]:
            if self._uvicorn.should_exit or await request.is_disconnected():
                abandoned.set()
                return JSONResponse({"error": "The app has been stopped."}, 503)
        return waited.result()

    def _worked(self, part: Callable[[Form], Any], form: Form, abandoned: threading.Event) -> Response:
        def check(*_: object) -> None:
            if abandoned.is_set():
                raise _Abandoned

        progress.set(check)
        with speaking("app"):
            return self._response(part, form, check)

    def _response(self, part: Callable[[Form], Any], form: Form, check: Callable[[], None]) -> Response:
        try:
            with self._turns:
                check()
                found = part(form)
            if isinstance(found, bytes):
                return Response(found, media_type="application/octet-stream")
            return JSONResponse(found | {"in_force": answers.in_force(form)})
        except _Abandoned:
            return Response(status_code=503)
        except CreditfolioError as error:
            return JSONResponse(page.complaint(error, form), 422)
        except Exception as error:
            logging.getLogger(__name__).error("A calculation failed: %r", error)
            return JSONResponse({"error": f"The calculation failed, by a fault of creditfolio's: {error!r}"}, 500)


async def _body(request: Request, check: Callable[[int], None]) -> bytes:
    """In memory only, and refused as soon as it is known to be too large."""
    check(int(request.headers.get("content-length", 0)))
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        check(len(body))
    return bytes(body)


def _check_form_size(size: int) -> None:
    if size > MOST_FORM_BYTES:
        raise ValueError


def warm_up() -> None:
    """Load the kernels, or compile them, while the user is still choosing a file."""
    form = Form(frozenset([(answers.HOLDINGS, Upload("example.csv", example_csv().encode()))]))
    threading.Thread(target=lambda: (answers.decision(form), answers.losses(form)), daemon=True).start()
