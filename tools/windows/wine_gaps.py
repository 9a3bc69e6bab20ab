"""Makes up for what Wine 8 lacks. It is copied into the Windows Python, which imports it as it starts."""

import sys

if sys.platform == "win32":
    import _winapi

    def send_console_event(pid: int, event: int) -> int:
        """As Windows does: by a thread that starts at the process's CtrlRoutine. Returns that thread."""
        import ctypes
        from ctypes import wintypes

        start = ctypes.windll.kernel32.CreateRemoteThread
        start.restype, start.argtypes = wintypes.HANDLE, [wintypes.HANDLE] * 7
        routine = ctypes.cast(ctypes.windll.kernelbase.CtrlRoutine, ctypes.c_void_p)
        process = _winapi.OpenProcess(_winapi.PROCESS_ALL_ACCESS, False, pid)
        return start(process, 0, 0, routine, event, 0, None)

    del _winapi.CopyFile2  # Wine lacks it, and shutil then does without
