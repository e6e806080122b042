"""Paths and URLs: making them absolute, changing their endings, and showing them safely."""

import contextlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import cast
from urllib.parse import unquote

import fsspec

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike]
StorageOptions = Mapping[str, object] | None

_USER_INFO = re.compile(r"(?<=://)[^/\s]*@")
_QUERY = re.compile(r"(?<=[\w/.-])\?\S*=\S*")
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


def as_paths(paths: Paths) -> list[PathLike]:
    return list(paths) if isinstance(paths, list | tuple) else [cast(PathLike, paths)]


def redact(url: str) -> str:
    """`url` without its user name, password and query, any of which can be a credential."""
    return _QUERY.sub("", _USER_INFO.sub("", url)) if "://" in url else url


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
        *layers, last = url.split("::") if "://" in url else [url]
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
        found = re.match(r"(.*?://[^?]*?)((?:\?[^/]*=|::\w+://|::/).*)?$", self.url, re.S)
        assert found
        return found[1], found[2] or ""

    @property
    def name(self) -> str:
        return self._split()[0]

    def renamed(self, name: str) -> "Location":
        return Location(name + self._split()[1], self.options)

    def filesystem(self) -> tuple[fsspec.AbstractFileSystem, str]:
        if self.is_local:
            return fsspec.filesystem("file"), self.url
        return fsspec.core.url_to_fs(self.url, **self.options)

    @property
    def address(self) -> tuple[str, str]:
        """The kind of storage and the path in it, however the URL spells them.

        A file in an archive, or behind a cache, has the address of what holds it.
        """
        url = self.url if self.is_local else self.url.split("::")[-1]
        protocol = fsspec.core.split_protocol(url)[0] or "file"
        try:
            filesystem = fsspec.get_filesystem_class(protocol)
        except (ImportError, ValueError):  # reading or writing gives the better message
            return protocol, url
        path = fsspec.core.strip_protocol(redact(url))
        return filesystem.__name__, path.rstrip("/")

    def exists(self) -> bool:
        filesystem, path = self.filesystem()
        filesystem.invalidate_cache()
        with self.scrubbed("reach"):
            return bool(filesystem.exists(path))

    @contextlib.contextmanager
    def scrubbed(self, action: str) -> Iterator[None]:
        """Replace another library's error about a remote file with one free of credentials."""
        try:
            yield
        except Exception as error:
            if self.is_local:
                raise
            raise OSError(
                f"cannot {action} {self}: {self.scrub(str(error) or type(error).__name__)}"
            ) from None

    def scrub(self, message: str) -> str:
        """`message`, which came from another library, without this location's credentials."""
        hidden = [*_USER_INFO.findall(self.url), *_QUERY.findall(self.url)]
        parts = [part for text in hidden for part in re.split(r"[?&=:@]", text) if len(part) > 3]
        message = _QUERY.sub("", _USER_INFO.sub("", message))
        for secret in [*_secrets_in(self.options), *parts, *map(unquote, parts)]:
            message = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", message)
        return message

    def glob(self) -> list["Location"]:
        """The files that match, in natural order (chr2 before chr10)."""
        filesystem, pattern = self.filesystem()
        fixed = re.split(r"[*?\[]", pattern, maxsplit=1)[0]
        head = re.split(r"[*?\[]", self.name, maxsplit=1)[0]
        filesystem.invalidate_cache()
        with self.scrubbed("list"):
            matches = filesystem.glob(pattern)
        # Keep the URL as it was written up to the first wildcard: it may hold a host or a login.
        names = [head + match[len(fixed) :] for match in matches]
        return [self.renamed(name) for name in sorted(names, key=natural_key)]


def natural_key(name: str) -> list[int | str]:
    """Sorts numbers by value, and puts X, Y, XY and MT after them in PLINK's order."""
    for code, contig in ((25, "XY"), (23, "X"), (24, "Y"), (26, "MT?")):
        name = re.sub(rf"(?:(?<=chr)|(?<![A-Za-z])){contig}(?![A-Za-z])", f"9999{code}", name)
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+)", name))]
