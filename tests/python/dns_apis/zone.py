"""A provider's zone: its records, which of them are not ours, and what has been published."""

import itertools
import re
from dataclasses import dataclass, field

IDS = itertools.count(5_000_000_001)
MAX_TTL = 2**31 - 1


@dataclass
class Record:
    name: str  # Relative to the zone, and "@" for the apex.
    type: str
    value: str  # As DNS serves it, so without the quotes of a zone file.
    ttl: int | None
    id: int = field(default_factory=IDS.__next__, compare=False)

    @property
    def quoted(self):
        return f'"{self.value}"' if self.type == "TXT" else self.value


class Zone:
    def __init__(self, name, *, padding=0, needs_refresh=False):
        self.name = name
        self.needs_refresh = needs_refresh
        self.records = [Record("@", "A", "192.0.2.1", 3600), Record("@", "TXT", "v=spf1 -all", 3600)]
        self.records += [Record(f"_a{number}", "TXT", "padding", 3600) for number in range(padding)]
        # No client would choose this TTL, so one that overwrites it shows.
        self.records.append(Record("_acme-challenge", "TXT", "somebody else's", 7200))
        self.foreign = [Record(**vars(record)) for record in self.records]
        self.published = self.texts()

    def account(self, others):
        """The names of the account's zones, with this one last."""
        return [f"a{number}.example.net" for number in range(others)] + [self.name]

    def absolute(self, name):
        return self.name if name == "@" else f"{name}.{self.name}"

    def relative(self, name):
        return "@" if name == self.name else name.removesuffix(f".{self.name}")

    def find(self, name=None, kind=None):
        return [record for record in self.records if name in (None, record.name) and kind in (None, record.type)]

    def by_id(self, text):
        return next((record for record in self.records if str(record.id) == str(text)), None)

    def has(self, name, kind, value):
        return any(record.value == value for record in self.find(name, kind))

    def add(self, name, kind, value, ttl):
        self.records.append(Record(name, kind, value, ttl))
        return self.records[-1]

    def remove(self, records):
        ids = {record.id for record in records}
        self.records = [record for record in self.records if record.id not in ids]

    def replace(self, name, kind, values, ttl):
        self.remove(self.find(name, kind))
        for value in values:
            self.add(name, kind, value, ttl)

    def texts(self):
        texts = {}
        for record in self.find(kind="TXT"):
            texts.setdefault(record.name, []).append(record.value)
        return texts

    def publish_changes(self, publish):
        texts = self.texts()
        for name in sorted(texts.keys() | self.published.keys()):
            if sorted(texts.get(name, [])) != sorted(self.published.get(name, [])):
                publish(self.absolute(name), texts.get(name, []))
        self.published = texts

    def take_damage(self):
        """Log entries for the foreign records that have been lost or altered since the last call."""
        for record in [record for record in self.foreign if record not in self.records]:
            self.foreign.remove(record)
            ttl_only = self.has(record.name, record.type, record.value)
            if ttl_only:
                # It is still somebody else's, and can still be lost.
                now = next(one for one in self.find(record.name, record.type) if one.value == record.value)
                self.foreign.append(Record(**vars(now)))
            yield {"damage": f"{self.absolute(record.name)} {record.type} {record.value}", "ttl_only": ttl_only}

    def drop_foreign(self):
        self.remove(self.foreign)
        self.foreign = []
        self.published = self.texts()


def is_quoted(text):
    return isinstance(text, str) and re.fullmatch(r'"[^"]*"', text) is not None


def unquoted(text):
    return text[1:-1] if is_quoted(text) else text
