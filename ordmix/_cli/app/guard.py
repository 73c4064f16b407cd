"""Only those who know the key in the address get in. Any program on this computer can knock."""

import hmac
from typing import Any

from starlette.responses import PlainTextResponse

MOST_BYTES = 500 * 2**20
TOO_LARGE = f"The file is larger than {MOST_BYTES // 2**20} MB, the limit of an upload."

_HEADERS = [
    (
        b"content-security-policy",
        b"default-src 'self' data:; style-src 'self' 'unsafe-inline'; "
        b"form-action 'none'; frame-ancestors 'self'",
    ),
    (b"referrer-policy", b"no-referrer"),
    (b"x-content-type-options", b"nosniff"),
]


class Guard:
    """The key is the first part of every path. A cookie would reach other ports' servers too."""

    def __init__(self, app: Any, key: str) -> None:
        self._app = app
        self._prefix = f"/{key}/"

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        async def send_with_headers(message: dict[str, Any]) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_HEADERS]
            await send(message)

        if refusal := self._refusal(scope):
            await refusal(scope, receive, send)
        else:
            inside = scope | {"path": scope["path"][len(self._prefix) - 1 :]}
            await self._app(inside, receive, send_with_headers)

    def _refusal(self, scope: dict[str, Any]) -> PlainTextResponse | None:
        given = scope["path"][: len(self._prefix)]
        headers = dict(scope["headers"])
        if not hmac.compare_digest(given.encode(errors="replace"), self._prefix.encode()):
            return PlainTextResponse("Use the whole address that ordmix printed.", 403)
        if b"transfer-encoding" in headers:
            return PlainTextResponse("An upload must state its size.", 411)
        if int(headers.get(b"content-length", 0)) > MOST_BYTES:
            return PlainTextResponse(TOO_LARGE, 413, {"connection": "close"})
        return None
