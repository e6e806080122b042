"""One HTTP request per byte range, with the file's version read from the same response.

fsspec's own reader hides the status and headers, so it can notice neither a replaced file nor
a server that ignores Range.
"""

import contextlib
import email.utils
import re
import time
from collections.abc import Mapping
from typing import BinaryIO, NamedTuple

from fsspec.asyn import AsyncFileSystem, sync

from .location import Location
from .retries import FinalError, RetryLater

# A server that ignores Range sends everything before the range too, for every chunk.
LARGEST_WITHOUT_RANGES = 64 << 20


class Reply(NamedTuple):
    body: bytes  # it may be only the start of the range that was asked for
    size: int  # of the whole file
    etag: str
    modified: str


def _seconds_to_wait(headers: Mapping[str, str]) -> float:
    asked = headers.get("Retry-After", "").strip()
    if asked.isdecimal():
        return int(asked)
    with contextlib.suppress(ValueError):
        until = email.utils.parsedate_to_datetime(asked).timestamp()
        sent = headers.get("Date")  # the server's clock may not be ours
        return until - (
            email.utils.parsedate_to_datetime(sent).timestamp() if sent else time.time()
        )
    return 0


async def _get(
    filesystem: AsyncFileSystem,
    url: str,
    span: range | None,
    sink: BinaryIO | None,
    wants_body: bool,
) -> Reply:
    import aiohttp

    timeout = filesystem.client_kwargs.get("timeout") or aiohttp.ClientTimeout(
        sock_connect=30, sock_read=60
    )
    options = {"timeout": timeout, **filesystem.kwargs, "raise_for_status": False}
    options["headers"] = {**options.get("headers", {}), "Accept-Encoding": "identity"}
    if span:
        options["headers"]["Range"] = f"bytes={span.start}-{span.stop - 1}"
    session = await filesystem.set_session()
    async with session.get(
        filesystem.encode_url(url), auto_decompress=not span, **options
    ) as reply:
        version = reply.headers.get("ETag", ""), reply.headers.get("Last-Modified", "")
        sent = re.match(r"bytes (\d+|\*)(?:-\d+)?/(\d+)", reply.headers.get("Content-Range", ""))
        if reply.status in (404, 410):
            raise FileNotFoundError(f"HTTP {reply.status}")
        if reply.status in (401, 403):
            raise PermissionError(f"HTTP {reply.status}")
        if reply.status == 416:
            return Reply(b"", int(sent[2]) if sent else 0, *version)
        if reply.status == 206 and span and sent and sent[1] == str(span.start):
            return Reply((await reply.read())[: len(span)], int(sent[2]), *version)
        if reply.status != 200:
            problem = f"HTTP {reply.status} {reply.headers.get('Content-Range', '')}".strip()
            raise RetryLater(problem, _seconds_to_wait(reply.headers))
        if sink:
            async for piece in reply.content.iter_any():
                sink.write(piece)
            return Reply(b"", sink.tell(), *version)
        if not wants_body and reply.content_length is not None:
            return Reply(b"", reply.content_length, *version)
        if not span:
            return Reply(whole := await reply.read(), len(whole), *version)
        body = bytearray()
        async for piece in reply.content.iter_any():
            body += piece
            if max(len(body), reply.content_length or 0) > LARGEST_WITHOUT_RANGES:
                raise FinalError(
                    "the server ignores Range requests, and the file is too large to fetch whole "
                    "for each chunk. Put simplecache:: before the URL, or download it"
                )
        return Reply(bytes(body[span.start : span.stop]), len(body), *version)


def _request(
    location: Location, span: range | None, sink: BinaryIO | None = None, wants_body: bool = True
) -> Reply:
    filesystem, url = location.filesystem()
    return sync(filesystem.loop, _get, filesystem, url, span, sink, wants_body)


def get(location: Location, span: range | None = None) -> Reply:
    """Some bytes of a file, or all."""
    return _request(location, span)


def describe(location: Location) -> Reply:
    """A file's size and version. Signed URLs allow GET only, so it asks for one byte."""
    return _request(location, range(1), wants_body=False)


def download(location: Location, file: BinaryIO) -> None:
    _request(location, None, file)
