"""The package's own files: where the shipped .par files and models are, and a digest of its code."""

import zlib
from functools import cache
from pathlib import Path


def shipped(folder: str) -> Path:
    """`data` or `pfiles`: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / folder if (package / folder).is_dir() else package.parent / folder


@cache
def sources_digest() -> str:
    """Return eight hexadecimal digits that change with any of the package's source files."""
    paths = sorted(path for path in Path(__file__).parents[1].rglob("*.py") if path.is_file())
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in paths)):08x}"
