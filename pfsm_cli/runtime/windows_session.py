"""Windows ends a process as soon as it has answered a closed console, a log-off or a shutdown. These answers wait.

A console's handler is not told of the last two once user32.dll is loaded, as ctypes and most drivers have it. They come
to the process's windows instead, so it gets a hidden one.
"""

import contextlib
import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from ctypes import wintypes
from typing import Any

_CONSOLE_CLOSING = (2, 5, 6)  # its events for a closed console, logging off and shutting down
_WM_QUIT, _WM_ENDSESSION = 0x12, 0x16
_GWLP_WNDPROC = -4
_PATIENCE = 4.5  # s; Windows ends the process after five


@contextlib.contextmanager
def _console_handler(windows: Any, finish: Callable[[], None]) -> Iterator[None]:
    @windows.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)
    def handle(event: int) -> bool:
        if event in _CONSOLE_CLOSING:
            finish()
        return event in _CONSOLE_CLOSING

    set_handler = windows.WinDLL("kernel32").SetConsoleCtrlHandler
    set_handler(handle, True)
    try:
        yield
    finally:
        set_handler(handle, False)


@contextlib.contextmanager
def _hidden_window(windows: Any, finish: Callable[[], None]) -> Iterator[None]:
    user, is_open = windows.WinDLL("user32"), threading.Event()
    message_types = wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM
    user.DefWindowProcW.argtypes, user.DefWindowProcW.restype = message_types, wintypes.LPARAM
    user.CreateWindowExW.restype = wintypes.HWND

    @windows.WINFUNCTYPE(wintypes.LPARAM, *message_types)
    def handle(window: int, message: int, is_ending: int, detail: int) -> int:
        if message == _WM_ENDSESSION and is_ending:
            finish()
        return int(user.DefWindowProcW(window, message, is_ending, detail))

    def serve() -> None:
        try:
            window = wintypes.HWND(user.CreateWindowExW(0, "STATIC", "pfsm", 0, 0, 0, 0, 0, None, None, None, None))
            user.SetWindowLongPtrW(window, _GWLP_WNDPROC, handle)
        finally:
            is_open.set()
        while user.GetMessageW(ctypes.byref(wintypes.MSG()), None, 0, 0) > 0:  # it calls `handle` as it waits
            pass
        user.DestroyWindow(window)

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    is_open.wait()
    try:
        yield
    finally:
        user.PostThreadMessageW(thread.native_id, _WM_QUIT, 0, 0)
        thread.join(_PATIENCE)


@contextlib.contextmanager
def outliving_the_session(on_closing: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Call `on_closing`, and keep the process until the block has ended. Elsewhere, signals do that."""
    finished = threading.Event()

    def finish() -> None:
        on_closing()
        finished.wait(_PATIENCE)

    with contextlib.ExitStack() as listeners:
        if sys.platform == "win32":
            listeners.enter_context(_console_handler(ctypes, finish))
            listeners.enter_context(_hidden_window(ctypes, finish))
        listeners.callback(finished.set)
        yield
