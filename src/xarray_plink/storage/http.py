"""One HTTP request per byte range, with the file's version read from the same response.

fsspec's own reader hides the status and headers, so it can notice neither a replaced file nor
a server that ignores Range.
"""

import re

from fsspec.asyn import AsyncFileSystem, sync

from .location import Location

# A server that ignores Range sends everything before the range too, for every chunk.
LARGEST_WITHOUT_RANGES = 64 << 20


class NoRangeSupport(OSError):
    pass


async def _get(
    filesystem: AsyncFileSystem, url: str, start: int, stop: int
) -> tuple[bytes, int, str]:
    import aiohttp

    options = {"timeout": aiohttp.ClientTimeout(sock_connect=30, sock_read=60), **filesystem.kwargs}
    options["headers"] = {
        **options.get("headers", {}),
        "Range": f"bytes={start}-{stop - 1}",
        "Accept-Encoding": "identity",
    }
    session = await filesystem.set_session()
    async with session.get(filesystem.encode_url(url), auto_decompress=False, **options) as reply:
        version = f"{reply.headers.get('ETag', '')} {reply.headers.get('Last-Modified', '')}"
        span = re.match(r"bytes (\d+|\*)(?:-\d+)?/(\d+)", reply.headers.get("Content-Range", ""))
        if reply.status in (404, 410):
            raise FileNotFoundError(f"HTTP {reply.status}")
        if reply.status in (401, 403):
            raise PermissionError(f"HTTP {reply.status}")
        if reply.status == 416:
            return b"", int(span[2]) if span else 0, version
        if reply.status == 206 and span and span[1] == str(start):
            return await reply.read(), int(span[2]), version
        if reply.status != 200:
            raise OSError(f"HTTP {reply.status} {reply.headers.get('Content-Range', '')}".strip())
        body = bytearray()
        async for piece in reply.content.iter_any():
            body += piece
            if max(len(body), reply.content_length or 0) > LARGEST_WITHOUT_RANGES:
                raise NoRangeSupport(
                    "the server ignores Range requests, and the file is too large to fetch whole "
                    "for each chunk. Download it, or use a server that supports ranges"
                )
        return bytes(body[start:stop]), len(body), version


def get_range(location: Location, start: int, stop: int) -> tuple[bytes, int, str]:
    """The bytes from `start` to `stop`, the size of the whole file, and its version."""
    filesystem, url = location.filesystem()
    return sync(filesystem.loop, _get, filesystem, url, start, stop)
