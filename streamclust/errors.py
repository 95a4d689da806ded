"""The exceptions, one for each source of failure. Any other exception is a bug."""


class StreamclustError(Exception):
    """A failure whose message says where, what, and what to do."""


class SettingsError(StreamclustError, ValueError):
    """The call was wrong: an argument, a flag, or a column that isn't there."""


class InputError(StreamclustError, ValueError):
    """The data was wrong: a bad point, or a source that cannot be read."""


class StateError(StreamclustError, ValueError):
    """Stored state is damaged, in use, or does not fit this run."""


class OutputError(StreamclustError):
    """The destination failed: a file that cannot be written, or a sink that cannot be reached."""
