"""Reports a failure in the code behind a `python://` source as the user's error, not as a bug."""

import contextlib
import traceback
from collections.abc import Iterator, Sequence

from streamclust.errors import InputError, StreamclustError

_SCHEME = "python://"


@contextlib.contextmanager
def report_generator_errors(sources: Sequence[str]) -> Iterator[None]:
    urls = {
        url.removeprefix(_SCHEME).partition(":")[0]: url
        for url in sources
        if url.startswith(_SCHEME)
    }
    try:
        yield
    except StreamclustError:
        raise
    except Exception as error:
        for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
            if url := urls.get(frame.f_globals.get("__name__", "")):
                place = f"{frame.f_code.co_filename}, line {line}"
                cause = f"{type(error).__name__}: {error}".removesuffix(": ")
                raise InputError(f"{url} failed at {place}, with {cause}") from error
        if urls and isinstance(error, SyntaxError):  # A module that can't compile has no frame.
            raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}.") from error
        raise
