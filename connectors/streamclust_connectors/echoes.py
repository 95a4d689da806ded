"""Hides the secrets in `--request-header` and `--send` when a server echoes them.

Nothing says which word is the secret, so every word counts as one. Only text about the data is
changed, and never the data: a record may well hold the name of the channel that was asked for.
"""

import contextlib
import json
import logging
import re
from collections.abc import Iterable, Iterator
from typing import Any

from streamclust.connector import Inlet

HIDDEN = "***"

_LETTER = r"""[^\s"'\\,;:=&{}\[\]()<>|]"""
_WORD = re.compile(_LETTER + "{4,}")
_KEY_LIKE = re.compile(r"(?=.*\d).{6,}|.{12,}")
_PROTOCOL_WORD = re.compile(r"auth|basic|bearer|login|password|subscribe|token", re.IGNORECASE)
_KNOWN_BY = 8  # A long word is known by so many characters, since a message may cut it short.

log = logging.getLogger("streamclust")


class Secrets:
    """One source's secrets. Its name and the run's columns are shown anyway, and are not hidden."""

    def __init__(self, name: str, inlet: Inlet) -> None:
        self._name, self._decoder = name, inlet.decoder
        texts = [value for _, value in inlet.options.request_header]
        texts += _values(inlet.options.send or "")
        words = {word for text in texts for word in _WORD.findall(text)}
        words -= set(_WORD.findall(repr(inlet.decoder.request)))
        self._words = words = {word for word in words if not _PROTOCOL_WORD.fullmatch(word)}
        self._any_word = _compile(words)
        self._key_like = _compile(filter(_KEY_LIKE.fullmatch, words))

    def hide(self, text: str) -> str:
        return self._name.join(self._hide(self._any_word, part) for part in text.split(self._name))

    def hide_in_state(self, state: Any) -> Any:
        """Hide an echo that was taken for a header. Plain words stay, as a real one needs them."""
        if self._key_like is None:
            return state
        if isinstance(state, dict):
            return {key: self.hide_in_state(value) for key, value in state.items()}
        if isinstance(state, list | tuple):
            return [self.hide_in_state(value) for value in state]
        return self._hide(self._key_like, state) if isinstance(state, str) else state

    @contextlib.contextmanager
    def hidden_in_log(self) -> Iterator[None]:
        """Hide the secrets in every line of the log that names the source."""

        def hide_in_record(record: logging.LogRecord) -> bool:
            if self._any_word and self._name in (message := record.getMessage()):
                record.msg, record.args = self.hide(message), ()
            return True

        log.addFilter(hide_in_record)
        try:
            yield
        finally:
            log.removeFilter(hide_in_record)

    def _hide(self, pattern: re.Pattern[str] | None, text: str) -> str:
        if pattern is None:
            return text
        columns = (self._decoder.layout and self._decoder.layout.columns) or ()

        def replace(found: re.Match[str]) -> str:
            start = found[0].rstrip(".…")
            is_secret = any(word in found[0] or word.startswith(start) for word in self._words)
            return HIDDEN if is_secret and found[0] not in columns else found[0]

        return pattern.sub(replace, text)


def _values(text: str) -> list[str]:
    """Return the values of JSON without its names, also as JSON escapes them, or else the text."""
    try:
        pending, found = [json.loads(text, parse_int=str, parse_float=str)], []
    except (ValueError, RecursionError):
        return [text]
    while pending:
        if isinstance(value := pending.pop(), dict | list):
            pending += value.values() if isinstance(value, dict) else value
        elif isinstance(value, str):
            found += [value, json.dumps(value).replace("/", "\\/")]
    return found


def _compile(words: Iterable[str]) -> re.Pattern[str] | None:
    choices = {
        rf"{re.escape(word[:_KNOWN_BY])}{_LETTER}*"
        if len(word) >= _KNOWN_BY
        else rf"(?<![^\W_]){re.escape(word)}(?![^\W_])"
        for word in words
    }
    return re.compile("|".join(sorted(choices, reverse=True))) if choices else None
