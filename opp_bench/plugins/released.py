"""The built-in method files of earlier releases, which a user's workspace may still hold."""

import hashlib
from pathlib import Path

_CHECKSUMS = {
    "bm3d.py": ["437b665a2bf3cf15"],
    "bm3d_opp.py": ["54b6d786461f979d"],
    "dvtv.py": ["e23d25f52f56d0db"],
    "opp.py": ["bb453a5997986aef"],
    "opp11.py": ["6d1e09d364d26479"],
    "opp1p.py": ["e060eb86e3ba7b1c"],
    "opp2p.py": ["88ad2b2293aaec22"],
    "opp_auto.py": ["cc2a31f965e3be14"],
    "pdvtv.py": ["277e7eb396719e44"],
    "related_work.py": ["92229bce5fba59a7"],
    "tgv.py": ["756ee446082323cb"],
}
"""The start of each version's SHA-256."""


def is_released_copy(path: Path) -> bool:
    """Unedited, it is ours and not the user's, so today's file takes its place."""
    known = _CHECKSUMS.get(path.name)
    return known is not None and hashlib.sha256(path.read_bytes()).hexdigest()[:16] in known
