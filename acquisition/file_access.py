"""Who may use a file. Windows decides that by access lists, which neither modes nor `os.access` know of."""

import os
import secrets
import sys
from pathlib import Path

# In Windows' security descriptor language: inherit nothing; allow the owner, the system and administrators.
OWNER_ONLY = "D:P(A;;FA;;;OW)(A;;FA;;;SY)(A;;FA;;;BA)"


def write_secret(path: Path, content: bytes) -> None:
    """Make a new file that other users can at no moment open."""
    with os.fdopen(_create_for_owner(path), "wb") as file:
        file.write(content)


if sys.platform == "win32":
    import ctypes
    import msvcrt
    from ctypes import wintypes

    GENERIC_WRITE, CREATE_NEW, INVALID_HANDLE = 0x40000000, 1, -1

    class _SecurityAttributes(ctypes.Structure):
        _fields_ = (("length", wintypes.DWORD), ("descriptor", wintypes.LPVOID), ("inherit", wintypes.BOOL))

    def _create_for_owner(path: Path) -> int:
        kernel, security = (ctypes.WinDLL(name, use_last_error=True) for name in ("kernel32", "advapi32"))
        kernel.CreateFileW.restype = ctypes.c_ssize_t
        descriptor = wintypes.LPVOID()
        parse = security.ConvertStringSecurityDescriptorToSecurityDescriptorW
        if not parse(OWNER_ONLY, 1, ctypes.byref(descriptor), None):
            raise ctypes.WinError(ctypes.get_last_error())
        attributes = _SecurityAttributes(ctypes.sizeof(_SecurityAttributes), descriptor, False)
        handle = kernel.CreateFileW(
            str(path), wintypes.DWORD(GENERIC_WRITE), 0, ctypes.byref(attributes), CREATE_NEW, 0, None
        )
        code = ctypes.get_last_error()
        kernel.LocalFree(descriptor)
        if handle == INVALID_HANDLE:
            raise OSError(None, ctypes.FormatError(code), str(path), code)
        return msvcrt.open_osfhandle(handle, os.O_WRONLY)

    def can_write_in(folder: Path | str) -> bool:
        # Not `tempfile`, which takes a refusal for a clash of names and tries two billion more.
        trial = Path(folder, f".{secrets.token_hex(8)}.tmp")
        try:
            os.close(os.open(trial, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_TEMPORARY))
        except OSError:
            return False
        return True

else:

    def _create_for_owner(path: Path) -> int:
        return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)

    def can_write_in(folder: Path | str) -> bool:
        return os.access(folder, os.W_OK)
