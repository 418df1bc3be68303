"""Serves the page and answers its questions, on loopback."""

import hashlib
import os
import secrets
import socket
import threading
import warnings
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, Literal

import uvicorn
from pydantic import BaseModel, ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from ..files.configs.loading import beside
from ..reports import pages
from ..values.errors import BayesLinError, DataError
from .document import Arrow, Document, Node, Value
from .figures import Figures
from .guard import Guard
from .saving import ChangedError, Project

_LOOPBACK = "127.0.0.1"
_KINDS = {".js": "text/javascript", ".css": "text/css"}


class _Look(BaseModel):
    document: Document
    view: Literal["dag", "moral", "tree"]
    rings: bool = True


class _Save(BaseModel):
    document: Document
    origins: dict[int, str]
    version: str | None


class Editor:
    """It has its port, and has checked its config, once it is made. Port 0 is any that is free."""

    def __init__(self, path: Path, port: int) -> None:
        self.project = Project(path)
        self._turn = threading.Lock()
        token = secrets.token_urlsafe(24)
        self.project.read()
        _warm_up()
        # asyncio sends small answers at once only on a socket that names its protocol.
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
        try:
            # On Windows, reusing an address would let another program share the port.
            self._socket.setsockopt(socket.SOL_SOCKET, getattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_REUSEADDR), 1)
            self._socket.bind((_LOOPBACK, port))
            self._socket.listen()
        except OSError as error:
            self._socket.close()
            raise DataError(
                f"Could not listen on port {port}: {error.strerror}. Leave --port out for a free one."
            ) from None
        host = f"{_LOOPBACK}:{self._socket.getsockname()[1]}"
        self.address = f"http://{host}/?token={token}"
        identity = hashlib.sha256(os.fsencode(self.project.config.resolve())).hexdigest()
        folder = files(__package__) / "page"
        self._page = Template((folder / "index.html").read_text("utf-8")).substitute(token=token, config=identity)
        self._assets = {
            each.name: each.read_text("utf-8") for each in folder.iterdir() if Path(each.name).suffix in _KINDS
        }
        self._assets |= {"discs.js": pages.asset("discs.js"), "colours.css": pages.COLOURS}
        routes = [
            Route("/", lambda _: HTMLResponse(self._page)),
            Route(f"/{token}/document", self._answering(self._open)),
            Route(f"/{token}/figures", self._answering(self._look), methods=["POST"]),
            Route(f"/{token}/save", self._answering(self._save), methods=["POST"]),
            Route(f"/{token}/{{name}}", self._asset),
        ]
        app = Guard(Starlette(routes=routes), host, token)
        options: dict[str, Any] = {"log_level": "error", "lifespan": "off", "ws": "none", "proxy_headers": False}
        self._server = uvicorn.Server(uvicorn.Config(app, server_header=False, **options))

    def serve(self) -> None:
        """Until Ctrl-C or `stop`."""
        self._server.run([self._socket])

    def stop(self) -> None:
        self._server.should_exit = True

    def _asset(self, request: Request) -> Response:
        if (name := request.path_params["name"]) not in self._assets:
            return PlainTextResponse("There is no such file.", 404)
        return Response(self._assets[name], media_type=_KINDS[Path(name).suffix])

    def _answering(self, work: Callable[[bytes], Any]) -> Any:
        """What the user can mend is an answer like any other, so that the browser logs no error."""

        def answer(body: bytes) -> Response:
            try:
                with self._turn:
                    return JSONResponse(work(body))
            except ValidationError as invalid:
                return PlainTextResponse(f"This is not the page's request: {invalid.errors()[0]['msg']}.", 400)
            except (BayesLinError, OSError) as error:
                cause = f"Nothing was saved: {error.strerror}." if isinstance(error, OSError) else str(error)
                return JSONResponse({"error": cause, "changed": isinstance(error, ChangedError)})

        async def endpoint(request: Request) -> Response:
            return await run_in_threadpool(answer, await request.body())

        return endpoint

    def _open(self, _: bytes) -> Any:
        with warnings.catch_warnings(action="ignore"):  # The terminal has had them.
            found, version = self.project.read()
        config, file = self.project.config, found.data.file
        is_lost = file is not None and not beside(config, file).exists()
        notice = f"The data file {file} does not exist, so there are no values." if is_lost else ""
        return {"name": config.name, "document": found.document.model_dump(), "version": version, "notice": notice}

    def _look(self, body: bytes) -> Any:
        asked = _Look.model_validate_json(body)
        return Figures(asked.document, asked.view, asked.rings).shown

    def _save(self, body: bytes) -> Any:
        asked = _Save.model_validate_json(body)
        return dict(
            zip(("version", "done"), self.project.save(asked.document, asked.origins, asked.version), strict=True)
        )


def _warm_up() -> None:
    """Load or compile the kernels now, so that the first edit is as quick as the rest."""
    plain: dict[str, Any] = {"intercept": 0, "variance": [1, 1], "components": None, "label": None, "x": 0, "y": 0}
    nodes = [
        Node(id=k, name=str(k), parents=[Arrow(parent=k - 1, coefficient=1)] if k else [], **plain) for k in range(3)
    ]
    Figures(Document(nodes=nodes, rounds=[[Value(node=2, part=0, value=1)]], open=[], target=0, size=(1, 1)), "tree")
