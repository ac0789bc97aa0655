"""A request to a provider's API, and its rejection."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from email.message import Message
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit


class Rejected(Exception):
    """Holds the status and body of an error that a correct client with valid credentials never gets."""


@dataclass
class Call:
    method: str
    target: str
    headers: Message
    body: bytes
    folder: Path
    publish: Callable
    log: Callable

    @property
    def host(self):
        return self.headers["host"]

    @property
    def path(self):
        return urlsplit(self.target).path

    @property
    def query(self):
        return dict(parse_qsl(urlsplit(self.target).query, keep_blank_values=True))

    def route(self, prefix):
        """The method and the path's segments after the prefix, or nothing for a path outside it."""
        if not self.path.startswith(prefix):
            return []
        return [self.method, *map(unquote, self.path.removeprefix(prefix).split("/"))]

    def json(self, shape, rejection, *, any_content_type=False):
        """The body, which must be JSON of the given type."""
        if not any_content_type and self.headers.get_content_type() != "application/json":
            raise rejection
        try:
            body = json.loads(self.body)
        except ValueError:
            raise rejection from None
        if not isinstance(body, shape):
            raise rejection
        return body

    def page(self, items, default_size, max_size):
        """The items that `page` and `per_page` ask for, the page's number and size, and the last page's number."""
        number = self.number("page", 1)
        size = min(self.number("per_page", default_size), max_size)
        last = max(1, -(-len(items) // size))
        return items[(number - 1) * size : number * size], number, size, last

    def number(self, key, default):
        text = self.query.get(key, "")
        return max(1, int(text)) if text.isdecimal() else default


def is_text(value):
    return isinstance(value, str) and value != ""


def is_between(value, lowest, highest):
    return type(value) is int and lowest <= value <= highest
