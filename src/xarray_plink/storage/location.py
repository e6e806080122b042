"""Paths and URLs: making them absolute, changing their endings, and showing them safely."""

import contextlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import cast
from urllib.parse import unquote

import fsspec

from ..errors import FormatError

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike]
StorageOptions = Mapping[str, object] | None

_USER_INFO = re.compile(r"(?<=://)[^/\s]*@")
_QUERY = re.compile(r"(?<=[\w/.-])\?\S*=\S*")
_HTTP_QUERY = re.compile(r"(https?://[^\s?]*)\?\S*")
_SECRET_OPTION = re.compile(r"key|secret|token|password|credential|auth|header|cookie|sas", re.I)


def _secrets_in(value: object, is_secret: bool = False) -> Iterator[str]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _secrets_in(item, is_secret or bool(_SECRET_OPTION.search(str(key))))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _secrets_in(item, is_secret)
    elif is_secret and isinstance(value, str) and value:
        yield value


def _links(url: str) -> list[str]:
    """The parts of a chained URL. An HTTP URL is the last, and may hold `::` itself."""
    if "://" not in url:
        return [url]
    found = re.search(r"(^|(?<=::))https?://", url)
    start = found.start() if found else len(url)
    *links, last = url[:start].split("::")
    return [*links, last + url[start:]]


def as_paths(paths: Paths) -> list[PathLike]:
    return list(paths) if isinstance(paths, list | tuple) else [cast(PathLike, paths)]


def redact(url: str) -> str:
    """`url` without its user name, password and query, any of which can be a credential."""
    if "://" not in url:
        return url
    return _HTTP_QUERY.sub(r"\1", _QUERY.sub("", _USER_INFO.sub("", url)))


@dataclass(frozen=True, repr=False)
class Location:
    """Where a file is, and how to reach it. Its text form never holds credentials."""

    url: str
    options: Mapping[str, object] = field(default_factory=dict, hash=False)

    @classmethod
    def of(cls, path: PathLike, options: StorageOptions = None) -> "Location":
        if not isinstance(path, str | os.PathLike):
            raise TypeError(
                f"expected a path or URL, found {type(path).__name__}. Tasks open the files "
                "themselves, so pass credentials as storage_options=, not an open file."
            )
        url = os.fsdecode(path) if "://" not in str(path) else str(path)
        *layers, last = _links(url)
        last = re.sub(r"^(file|local)://", "", last)
        if "://" not in last:
            last = ("file://" if layers else "") + os.path.abspath(os.path.expanduser(last))
        return cls("::".join([*layers, last]), dict(options or {}))

    def __repr__(self) -> str:
        return redact(self.url)

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def is_http(self) -> bool:
        return self.url.startswith(("http://", "https://"))

    def _split(self) -> tuple[str, str]:
        """The URL up to the end of the file's name, and what follows: a query or an archive."""
        if self.is_local:
            return self.url, ""
        if self.is_http:  # there, the first `?` always starts the query
            name, mark, query = self.url.partition("?")
            return name, mark + query
        found = re.match(r"(.*?://.*?)((?:\?[^/]*=|::\w+://|::\w+::|::/).*)?$", self.url, re.S)
        assert found
        return found[1], found[2] or ""

    @property
    def name(self) -> str:
        return self._split()[0]

    def renamed(self, name: str) -> "Location":
        return Location(name + self._split()[1], self.options)

    @property
    def query(self) -> str:
        """What follows the `?` of an HTTP URL. It can name the file, and can be a credential."""
        return self._split()[1] if self.is_http else ""

    @property
    def layer(self) -> str | None:
        """The protocol of the archive or cache that the file is reached through, if any."""
        first, *others = _links(self.url)
        is_chained = not self.is_local and others and re.fullmatch(r"\w+(://.*)?", first, re.S)
        return first.partition("://")[0] if is_chained and "://" in others[-1] else None

    @property
    def holder(self) -> "Location":
        """For a file with a `layer`: the archive, or the file that is cached."""
        url = self.url.partition("::")[2]
        own = self.options.get(re.split("::|://", url)[0]) if "::" not in url else None
        others = {key: value for key, value in self.options.items() if key != self.layer}
        if isinstance(own, Mapping):
            return Location.of(url, own)
        return Location.of(url, others if self.is_archived or "::" in url else None)

    @property
    def is_archived(self) -> bool:
        return self.layer in ("zip", "tar", "libarchive")

    def filesystem(self) -> tuple[fsspec.AbstractFileSystem, str]:
        """Give the path only to methods that take it literally: see `objects.py`."""
        if self.is_local:
            return fsspec.filesystem("file"), self.url
        # fsspec changes the dictionaries that it is given.
        options = {
            key: dict(value) if type(value) is dict else value
            for key, value in self.options.items()
        }
        if self.is_http and "::" in self.url:
            return fsspec.filesystem("http", **options), self.url
        return fsspec.core.url_to_fs(self.url, **options)

    @property
    def address(self) -> tuple[str, str]:
        """The kind of storage and the path in it, however the URL spells them.

        A file in an archive, or behind a cache, has the address of what holds it.
        """
        url = _links(self.url)[-1]
        protocol = fsspec.core.split_protocol(url)[0] or "file"
        try:
            filesystem = fsspec.get_filesystem_class(protocol)
        except (ImportError, ValueError):  # reading or writing gives the better message
            return protocol, url
        path = fsspec.core.strip_protocol(redact(url))
        return filesystem.__name__, path.rstrip("/")

    @contextlib.contextmanager
    def scrubbed(self, action: str) -> Iterator[None]:
        """Replace another library's error about a remote file with one free of credentials."""
        try:
            yield
        except Exception as error:
            if self.is_local or isinstance(error, FormatError):
                raise
            raise OSError(
                f"cannot {action} {self}: {self.scrub(str(error) or type(error).__name__)}"
            ) from None

    def scrub(self, message: str) -> str:
        """`message`, which came from another library, without this location's credentials."""
        hidden = [*_USER_INFO.findall(self.url), *_QUERY.findall(self.url), self.query]
        parts = [part for text in hidden for part in re.split(r"[?&=:@]", text) if len(part) > 3]
        message = _QUERY.sub("", _USER_INFO.sub("", message))
        for secret in [*_secrets_in(self.options), *parts, *map(unquote, parts)]:
            message = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", message)
        return message


def natural_key(name: str) -> list[int | str]:
    """Sorts numbers by value, and puts X, Y, XY and MT after them in PLINK's order."""
    for code, contig in ((25, "XY"), (23, "X"), (24, "Y"), (26, "MT?")):
        name = re.sub(rf"(?:(?<=chr)|(?<![A-Za-z])){contig}(?![A-Za-z])", f"9999{code}", name)
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+)", name))]
