"""What every request passes: its id, the API key, a log line and the metrics.

Plain ASGI, because Starlette's `BaseHTTPMiddleware` hides that a client has gone.
"""

import logging
import random
import re
import secrets
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.api.docs_page import ASSETS
from service.api.jobs import OPERATIONS, Jobs
from service.api.metrics import Metrics
from service.api.replies import NO_KEY, to_response
from service.settings import Settings
from service.workers.job import Reply

logger = logging.getLogger(__name__)

PROBES = {"/healthz", "/readyz"}
OPEN_PATHS = PROBES | {"/", "/docs", "/openapi.json"}
DOCS_ASSETS = f"/{ASSETS}/"
PLAIN_REQUEST_ID = re.compile(rb"[\w.:-]{1,64}")
ECHO_HEADER = b"mtwf-echo"  # By it a client knows that an answer is to its own request.


class Gatekeeper:
    def __init__(self, app: ASGIApp, jobs: Jobs, settings: Settings, metrics: Metrics) -> None:
        self._app, self._metrics, self._log_requests = app, metrics, settings.log_requests
        self._jobs = jobs
        self._key = settings.api_key.get_secret_value().encode() if settings.api_key else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started_s, status = time.perf_counter(), 500
        path, headers = scope["path"], dict(scope["headers"])
        request_id = headers.get(b"x-request-id", b"")
        if not PLAIN_REQUEST_ID.fullmatch(request_id):
            request_id = b"%016x" % random.getrandbits(64)  # It only tells log lines apart.

        id_headers = [(b"x-request-id", request_id)]
        if PLAIN_REQUEST_ID.fullmatch(token := headers.get(ECHO_HEADER, b"")):
            id_headers.append((ECHO_HEADER, token))

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], *id_headers]
            await send(message)

        app = self._jobs if path in OPERATIONS and scope["method"] == "POST" else self._app
        if not self._may_pass(path, headers.get(b"authorization", b"")):
            app = to_response(Reply.refusing(NO_KEY))
        try:
            await app(scope, receive, send_with_id)
        finally:
            duration_s = time.perf_counter() - started_s
            self._metrics.record_request(path, status, duration_s)
            if self._log_requests and path not in PROBES:
                fields = {
                    "request_id": request_id.decode(),
                    "method": scope["method"],
                    "path": path[:200],
                    "status": status,
                    "duration_s": round(duration_s, 6),
                }
                logger.info("request", extra={"fields": fields})

    def _may_pass(self, path: str, authorization: bytes) -> bool:
        if self._key is None or path in OPEN_PATHS or path.startswith(DOCS_ASSETS):
            return True
        scheme, _, key = authorization.partition(b" ")
        return scheme.lower() == b"bearer" and secrets.compare_digest(key.strip(), self._key)
