"""Tell genotype files from their namesakes. Engine guessing imports this, so it stays light."""

import re

MAGIC = b"\x6c\x1b"
HEAD_BYTES = 256

_UCSC = re.compile(rb"(\xef\xbb\xbf)?(track|browser|#|[!-~]+[\t ]+\d+[\t ]+\d+)[\t-\r -~]*$")


def is_ucsc_bed(head: bytes) -> bool:
    """Whether a file's first bytes are those of the unrelated text format for genome intervals."""
    return len(head) >= 6 and bool(_UCSC.match(head))
