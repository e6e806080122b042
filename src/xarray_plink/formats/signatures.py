"""Tell genotype files from their namesakes. Engine guessing imports this, so it stays light."""

import os
import re

MAGIC = b"\x6c\x1b"
HEAD_BYTES = 256

_UCSC = re.compile(rb"(\xef\xbb\xbf)?(track|browser|#|[!-~]+[\t ]+\d+[\t ]+\d+)[\t-\r -~]*$")


def is_ucsc_bed(head: bytes) -> bool:
    """Whether a file's first bytes are those of the unrelated text format for genome intervals."""
    return len(head) >= 6 and bool(_UCSC.match(head))


def may_be_plink_bed(name: str) -> bool:
    if "://" in name:
        return True
    path = os.path.expanduser(name)
    try:
        with open(path, "rb") as file:
            head = file.read(HEAD_BYTES)
    except OSError:
        return True  # opening gives the better message
    has_companion = os.path.exists(path[:-4] + ".bim")
    return head.startswith(MAGIC) or (has_companion and not is_ucsc_bed(head))
