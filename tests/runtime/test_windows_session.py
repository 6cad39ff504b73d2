"""On Windows, or under Wine, the system's own message is sent. Elsewhere a stand-in for user32 delivers it."""

import ctypes
import queue
import sys
import threading
from types import SimpleNamespace
from unittest import mock

import pytest

from pfsm_cli.runtime import windows_session

WM_ENDSESSION = 0x16


def stand_in(monkeypatch):
    """Returns its SendMessageW: the window's thread calls the handler, and the sender waits for that."""
    inbox, answered, user = queue.Queue(), threading.Event(), mock.MagicMock()

    def get_message(*_):
        while message := inbox.get():
            user.SetWindowLongPtrW.call_args.args[2](*message)
            answered.set()
        return 0

    user.CreateWindowExW.return_value, user.GetMessageW = 1, get_message
    user.PostThreadMessageW = lambda *_: inbox.put(None)
    monkeypatch.setattr(ctypes, "WinDLL", lambda _: user, raising=False)
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", lambda *_: lambda function: function, raising=False)
    monkeypatch.setattr(windows_session, "sys", SimpleNamespace(platform="win32"))
    return lambda *message: (inbox.put((1, *message)), answered.wait())


def send_to_window(*message):
    user = ctypes.WinDLL("user32")
    user.SendMessageW(user.FindWindowW("STATIC", "pfsm"), *message)


@pytest.mark.parametrize("is_ending", [True, False])
def test_a_log_off_asks_for_a_stop_and_waits_for_it(monkeypatch, is_ending):
    send, asked = send_to_window if sys.platform == "win32" else stand_in(monkeypatch), threading.Event()
    system = threading.Thread(target=send, args=(WM_ENDSESSION, is_ending, 0), daemon=True)
    with windows_session.outliving_the_session(asked.set):
        system.start()
        system.join(0.5)
        assert asked.is_set() == system.is_alive() == is_ending
    system.join(2)
    assert not system.is_alive()
