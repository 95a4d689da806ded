"""HTTP errors, and the middleware that turns any failure into a JSON response."""

import logging
from collections.abc import Awaitable, Callable

from aiohttp import web

from streamclust.errors import StreamclustError

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

log = logging.getLogger("streamclust")


class HttpError(Exception):
    """A failure that is answered with the given status, message and headers."""

    def __init__(self, status: int, message: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.status, self.headers = status, headers


def busy(message: str) -> HttpError:
    return HttpError(429, message, {"Retry-After": "1"})


@web.middleware
async def as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except HttpError as error:
        status, message, headers = error.status, str(error), error.headers
    except StreamclustError as error:
        status, message, headers = 400, str(error), None
    except web.HTTPException as error:
        status, message = error.status, f"{error.reason}. /openapi.json lists the routes."
        headers = {"Allow": error.headers["Allow"]} if "Allow" in error.headers else None
    except ConnectionError:
        raise
    except Exception as error:
        log.error(f"A request to {request.path} failed on a bug: {error!r}")
        status, message, headers = 500, "The request failed on a bug. See the log.", None
    return web.json_response({"error": message}, status=status, headers=headers)
