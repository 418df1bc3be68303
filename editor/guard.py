"""Lets through only the requests of the editor's own page."""

import secrets
from urllib.parse import parse_qs

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_BYTES = 4 * 2**20

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guard:
    """The `token` is in the query of the page's address, and starts the path of all that the page asks for."""

    def __init__(self, app: ASGIApp, host: str, token: str) -> None:
        self._app = app
        self._token = token.encode()
        self._hosts = {host, host.removesuffix(":80")}  # A browser leaves out the default port.

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._refusal(scope)
        await (PlainTextResponse(refusal[1], refusal[0]) if refusal else self._app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        headers = Headers(scope=scope)
        hosts = headers.getlist("host")
        origins = set(headers.getlist("origin"))
        if len(hosts) != 1 or hosts[0] not in self._hosts or origins - {f"http://{host}" for host in self._hosts}:
            return 403, "The editor answers only its own page."
        offered = [*scope["path"].split("/")[1:2], *parse_qs(scope["query_string"].decode("latin-1")).get("token", ())]
        if not any(secrets.compare_digest(each.encode(errors="replace"), self._token) for each in offered):
            return 403, "Open the whole address that bayeslin edit printed, with its token."
        if "transfer-encoding" in headers:
            return 411, "A request must state its length."
        if int(headers.get("content-length", 0)) > MOST_BYTES:
            return 413, f"A request may have at most {MOST_BYTES // 2**20} MiB."
        return None
