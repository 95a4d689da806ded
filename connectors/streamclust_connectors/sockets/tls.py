"""TLS contexts for servers and clients, from the files that a user names."""

import ssl

from streamclust.connector import SettingsError

HANDSHAKE_SECONDS = 10.0


def server_context(cert: str | None, key: str | None) -> ssl.SSLContext | None:
    """Return None if neither file is given. The certificate's file may hold the key too."""
    if cert is None and key is None:
        return None
    if not cert:
        raise SettingsError("TLS needs a certificate's file as well as a key.")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    # A client that only writes would leave session tickets unread. Its close would then be a reset,
    # which throws away the records that it had yet to send.
    context.num_tickets = 0
    try:
        context.load_cert_chain(cert, key or None, password="")  # None would open a prompt.
    except OSError as error:
        wanted = "a PEM certificate and its unencrypted key"
        raise _tls_file_error(f"{cert} and {key}" if key else cert, wanted, error) from None
    return context


def client_context(ca: str | None) -> ssl.SSLContext:
    """Trust the authorities in the file `ca`, or else those of the system."""
    try:
        return ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise _tls_file_error(str(ca), "PEM certificates", error) from None


def _tls_file_error(files: str, wanted: str, error: OSError) -> SettingsError:
    cause = f"expected {wanted}" if isinstance(error, ssl.SSLError) else error.strerror
    return SettingsError(f"Cannot use {files} for TLS: {cause}.")
