"""Where the public data sets are."""

import os
from pathlib import Path


def data_folder(name: str) -> Path:
    """The folder ``$CSPSA_DATA/name``. Raises FileNotFoundError, with the remedy, if absent."""
    root = os.environ.get("CSPSA_DATA")
    if not root or not Path(root, name).is_dir():
        raise FileNotFoundError(f"set CSPSA_DATA to a folder that has the data in {name}/")
    return Path(root, name)
