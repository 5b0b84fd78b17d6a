"""What a self-contained wheel brings in place of the system's files. Other installations have none of it."""

from __future__ import annotations

import os
from pathlib import Path

BUNDLE = Path(__file__).parent / "_bundle"
COMMAND = BUNDLE / "datacache"

# Where Debian, Red Hat and SUSE keep trusted certificates. The bundled libcurl knows only the first.
_CA_FILES = (
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
)


def use_bundled_dictionary() -> None:
    """DCMTK reads its data dictionary on first use, from where this variable says."""
    if (BUNDLE / "dicom.dic").exists():
        os.environ.setdefault("DCMDICTPATH", str(BUNDLE / "dicom.dic"))


def system_ca_file() -> str | None:
    """None where libcurl finds the certificates itself."""
    if not BUNDLE.exists() or os.path.exists(_CA_FILES[0]):
        return None
    return next((file for file in _CA_FILES if os.path.exists(file)), None)
