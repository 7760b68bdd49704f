"""`mtwf serve`."""

import argparse
import math

from service.cli.arguments import AddCommand
from service.settings import Settings
from service.workers.allocator import keep_freed_memory
from service.workers.job import GRACE_S
from service.workers.logs import configure_logging

# Longer than a reverse proxy keeps an idle connection, so that the proxy closes it first.
KEEP_ALIVE_S = 75


def register(add_command: AddCommand) -> None:
    parser = add_command("serve", "run the HTTP service")
    parser.add_argument("--host", help="address to bind (default: 127.0.0.1)")
    parser.add_argument("--port", type=int, help="port to bind (default: 8000)")
    parser.add_argument(
        "--workers",
        type=int,
        help="solver processes for planning, and as many for frames (default: one for each core)",
    )
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    import uvicorn

    from service.api.app import create_app
    from service.api.protocol import HttpProtocol

    flags = {name: getattr(options, name) for name in ("host", "port", "workers")}
    settings = Settings(**{name: value for name, value in flags.items() if value is not None})
    configure_logging()
    keep_freed_memory()
    uvicorn.run(
        create_app(settings),
        host=settings.host,
        port=settings.port,
        workers=1,  # Or uvicorn takes WEB_CONCURRENCY, which hosting platforms set.
        http=HttpProtocol,
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=KEEP_ALIVE_S,
        timeout_graceful_shutdown=math.ceil(settings.time_limit_s + 2 * GRACE_S),
    )
