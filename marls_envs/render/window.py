"""A window that shows frames, where there is a display."""

from __future__ import annotations

import time

from PIL import Image

FRAMES_PER_SECOND = 8


class Window:
    """A Tk window. Opening it raises `OSError` without a display or without Tk."""

    def __init__(self) -> None:
        try:
            import tkinter

            from PIL import ImageTk
        except ImportError as error:
            raise OSError("this Python has no tkinter") from error
        try:
            self._root = tkinter.Tk()
        except tkinter.TclError as error:
            raise OSError(str(error)) from error
        self._root.title("marls")
        self._root.protocol("WM_DELETE_WINDOW", self.close)
        self._label = tkinter.Label(self._root, borderwidth=0)
        self._label.pack()
        self._as_photo = ImageTk.PhotoImage
        self._due = 0.0
        self.is_open = True

    def show(self, frame: Image.Image) -> None:
        time.sleep(max(self._due - time.monotonic(), 0))
        self._due = time.monotonic() + 1 / FRAMES_PER_SECOND
        self._photo = self._as_photo(frame, master=self._root)  # Tk keeps no reference of its own
        self._label.configure(image=self._photo)
        self._root.update()

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._root.destroy()
