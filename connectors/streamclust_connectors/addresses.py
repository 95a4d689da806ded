"""The parts of a connector's URL."""

from urllib.parse import parse_qsl, urlsplit

from streamclust.errors import SettingsError

LOOPBACK = "127.0.0.1"


def host_and_port(url: str) -> tuple[str, int]:
    """A host that is left out is the loopback."""
    try:
        parts = urlsplit(url)
        if parts.port is not None:
            return parts.hostname or LOOPBACK, parts.port
    except ValueError:
        pass
    scheme = url.partition(":")[0]
    raise SettingsError(f"{url} needs a port from 0 to 65535, as in {scheme}://{LOOPBACK}:9000.")


def options(url: str, *known: str) -> dict[str, str]:
    """Return what follows the question mark. A name that isn't known is an error."""
    given = dict(parse_qsl(urlsplit(url).query, keep_blank_values=True))
    if unknown := given.keys() - set(known):
        offer = f"It takes {', '.join(known)}." if known else "It takes none."
        raise SettingsError(f"{url.partition(':')[0]}:// has no option {min(unknown)!r}. {offer}")
    return given


def count_option(given: dict[str, str], name: str, default: int) -> int:
    text = given.get(name, str(default))
    if not text.replace("_", "").isdecimal():
        raise SettingsError(f"The option {name} must be a whole number, not {text!r}.")
    return int(text.replace("_", ""))
