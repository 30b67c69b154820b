"""Where the shipped .par files and models are."""

from pathlib import Path


def shipped(folder: str) -> Path:
    """`data` or `pfiles`: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).parent
    return package / folder if (package / folder).is_dir() else package.parent / folder
