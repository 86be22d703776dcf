"""Small widgets that fit a narrow dock, and show text as it is."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, Literal

from magicgui.widgets import ComboBox, Container, Label, LineEdit, PushButton, Slider
from qtpy.QtCore import QEvent, QObject, QRegularExpression, Qt
from qtpy.QtGui import QFontMetrics, QRegularExpressionValidator
from qtpy.QtWidgets import QComboBox, QFileDialog, QSizePolicy, QStyle, QStyleOptionComboBox, QStylePainter

_LABEL_WIDTH = 84
_SMALL_POINTS = 8
_NOTE_PADDING = 4  # pixels
_NUMBER_CHARACTERS = r"[0-9eE+\-., ]*"
_KEY_STEPS = {Qt.Key.Key_Up: 1, Qt.Key.Key_Down: -1, Qt.Key.Key_PageUp: 10, Qt.Key.Key_PageDown: -10}
_ERROR = "#e5534b"  # readable on the dark theme and on the light one
# A box with colours of its own, since no yellow text is readable on both themes.
_WARNING = "color: #2b2100; background-color: #f2c14e; border-radius: 3px; padding: 5px;"


def tip(text: str) -> str:
    """A tooltip that wraps, which Qt does only for rich text."""
    return f"<p>{html.escape(text, quote=False)}</p>"


def shown(widget: Any, visible: bool) -> None:
    """Show or hide a widget with its label. A widget that has no parent yet must not pop up as a window."""
    if not visible or widget.native.parent() is not None:
        widget.visible = visible


class Group(Container[Any]):
    """Widgets in a column, with their labels unless told otherwise, or in a row."""

    def __init__(self, *widgets: Any, labels: bool = True, row: bool = False, **options: Any) -> None:
        layout = "horizontal" if row else "vertical"
        super().__init__(layout=layout, labels=labels and not row, **options)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(4)
        self.extend(widgets)

    def _unify_label_widths(self) -> None:
        """Line up with other groups too, and measure in the font that napari gives the dock."""
        rows = [row for widget in self if (row := widget._labeled_widget())]
        widest = max((self.native.fontMetrics().horizontalAdvance(row.label) for row in rows), default=0)
        for row in rows:
            row.label_width = max(widest + 10, _LABEL_WIDTH)


def align_labels(container: Any) -> None:
    for widget in container:
        if isinstance(widget, Group):
            widget._unify_label_widths()
            align_labels(widget)


def holder(widget: Any, height: int) -> Group:
    """A plain Qt widget in a form, as wide as the dock happens to be."""
    widget.setFixedHeight(height)
    widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    group = Group(labels=False)
    group.native.layout().addWidget(widget)
    return group


class Note(Label):
    """Wrapped plain text, which takes no room while it is empty.

    Above a button it keeps room for some ``lines`` instead, so that text which comes late does not move the button.
    """

    def __init__(self, text: str = "", *, small: bool = False, lines: int = 0) -> None:
        super().__init__(value=text)
        self._style, self._lines = f"font-size: {_SMALL_POINTS}pt;" if small else "", lines
        if lines:
            font = self.native.font()
            font.setPointSize(_SMALL_POINTS if small else font.pointSize())
            self.native.setMinimumHeight(lines * QFontMetrics(font).lineSpacing() + _NOTE_PADDING)
            self.native.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.native.setWordWrap(True)
        self.say(text)

    def say(self, text: str, *, error: bool = False) -> None:
        self.value = text
        style = f"{self._style}color: {_ERROR};" if error else self._style
        if style != self.native.styleSheet():
            self.native.setStyleSheet(style)
        shown(self, bool(text or self._lines))

    def fail(self, message: str) -> None:
        self.say(message, error=True)


class WarningNote(Note):
    """A note that stands out, for work that was done but is in doubt."""

    def __init__(self) -> None:
        super().__init__()
        self._style = _WARNING

    def add(self, line: str) -> None:
        self.say(f"{self.value}\n\n{line}".strip())


def button(text: str, pressed: Callable[[], object], tooltip: str = "") -> PushButton:
    made = PushButton(text=text, tooltip=tooltip and tip(tooltip))
    made.changed.connect(lambda: pressed())
    return made


class _MiddleElision(QObject):
    """Paints a drop-down with its text cut in the middle: channels and results differ at the end of their names."""

    def eventFilter(self, box: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Paint:
            return False
        option, painter, style = QStyleOptionComboBox(), QStylePainter(box), QStyle
        box.initStyleOption(option)
        field = box.style().subControlRect(
            style.ComplexControl.CC_ComboBox, option, style.SubControl.SC_ComboBoxEditField, box
        )
        option.currentText = box.fontMetrics().elidedText(
            box.currentText(), Qt.TextElideMode.ElideMiddle, field.width()
        )
        painter.drawComplexControl(style.ComplexControl.CC_ComboBox, option)
        painter.drawControl(style.ControlElement.CE_ComboBoxLabel, option)
        painter.end()
        return True


class Select(ComboBox):
    """A drop-down whose entries are set with `offer`, and which never widens the dock."""

    def __init__(self, label: str = "", entries: Iterable[tuple[str, Any]] = (), tooltip: str = "") -> None:
        super().__init__(label=label, tooltip=tooltip and tip(tooltip))
        self.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.native.setMinimumContentsLength(5)
        self.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.native.installEventFilter(_MiddleElision(self.native))
        self.offer(entries)

    def reset_choices(self, *_: Any) -> None:
        """napari calls this whenever its layers change. The entries here do not come from a function."""

    def offer(self, entries: Iterable[tuple[str, Any]], default: Any = None) -> None:
        """Replace the entries, and keep the chosen value if it is still among them."""
        entries, before = list(entries), self.native.currentData()
        values = [value for _, value in entries]
        wanted = before if before in values and self.native.count() else default
        self.native.blockSignals(True)
        self.native.clear()
        for text, value in entries:
            self.native.addItem(text, value)
        self.native.setCurrentIndex(values.index(wanted) if wanted in values else 0)
        self.native.blockSignals(False)
        if self.native.currentData() != before:
            self.changed.emit(self.value)


class _Stepping(QObject):
    """Gives a line edit the keys and the wheel of a spin box."""

    def __init__(self, edit: Any, step: float | None) -> None:
        super().__init__(edit)
        self._step = step

    def eventFilter(self, edit: Any, event: Any) -> bool:
        steps = 0
        if event.type() == QEvent.Type.KeyPress:
            steps = _KEY_STEPS.get(event.key(), 0)
        elif event.type() == QEvent.Type.Wheel and edit.hasFocus():  # otherwise the wheel scrolls the panel
            turned = event.angleDelta().y()
            steps = (turned > 0) - (turned < 0)
        if steps:
            self._advance(edit, steps)
        return bool(steps)

    def _advance(self, edit: Any, steps: int) -> None:
        try:
            number = Decimal((edit.text().strip() or edit.placeholderText()).replace(",", "."))
        except InvalidOperation:  # automatic, half typed, or several numbers
            return
        if not number.is_finite():
            return
        last_digit = Decimal(1).scaleb(int(number.as_tuple().exponent))
        moved = number + steps * (Decimal(str(self._step)) if self._step else last_digit)
        if moved >= 0 or number < 0:
            edit.setText(f"{moved:g}")
            edit.selectAll()


class NumberBox(LineEdit):
    """A number of any size, typed as 3e-6, 0,5 or 20000. Empty is None, which a spin box cannot hold.

    Like a spin box it takes no letters, and the arrow keys and the wheel move it: by ``step``, or in its last digit.
    """

    def __init__(
        self,
        label: str = "",
        number: Any = None,
        tooltip: str = "",
        empty: str = "automatic",
        step: float | None = None,
    ) -> None:
        super().__init__(label=label, tooltip=tooltip and tip(tooltip))
        self.native.setValidator(QRegularExpressionValidator(QRegularExpression(_NUMBER_CHARACTERS), self.native))
        self.native.installEventFilter(_Stepping(self.native, step))
        self.native.setPlaceholderText(empty)
        self.native.setMinimumWidth(40)
        self.put(number)

    def put(self, number: Any) -> None:
        if number is None:
            self.value = ""
            return
        numbers = number if isinstance(number, Sequence) else [number]
        self.value = ", ".join(repr(float(n)).removesuffix(".0") for n in numbers)

    def _parsed(self, text: str) -> float:
        try:
            if not math.isnan(number := float(text.replace(",", "."))):
                return number
        except ValueError:
            pass
        raise ValueError(f"{self.label} must be a number, such as 20 or 3e-6, not {self.value!r}.")

    def number(self, default: Any = None) -> Any:
        return self._parsed(self.value) if self.value.strip() else default

    def numbers(self) -> Any:
        """A whole number, or several with commas or spaces between them."""
        numbers = tuple(self._parsed(part) for part in self.value.replace(",", " ").split())
        return numbers[0] if len(numbers) == 1 else numbers or None

    def whole(self, default: Any = None) -> Any:
        if (number := self.number()) is not None and (math.isinf(number) or number % 1 or number < 0):
            raise ValueError(f"{self.label} must be a whole number, 0 or more, not {self.value!r}.")
        return default if number is None else int(number)


class Strength(Group):
    """A slider for the usual range, beside a box that holds the exact value."""

    def __init__(self) -> None:
        self.slider = Slider(value=100, min=0, max=300, readout=False)
        self.box = NumberBox("Strength", 1, empty="1", step=0.05)
        explained = tip("1 is the automatic amount of smoothing. Lower keeps more detail, and more noise.")
        super().__init__(self.slider, self.box, row=True, label="Strength", tooltip=explained)
        self.box.max_width = 52
        self.slider.changed.connect(self._slid)
        self.box.changed.connect(self._typed)

    def _slid(self) -> None:
        self.box.put(self.slider.value / 100)

    def _typed(self) -> None:
        try:
            position = round(min(max(self.box.number(1.0), 0), 3) * 100)
        except ValueError:  # half typed; it is refused when it is used
            return
        with self.slider.changed.blocked():
            self.slider.value = position


class Fold(Group):
    """A heading that shows or hides the widgets under it."""

    def __init__(self, title: str, *widgets: Any) -> None:
        self._title, self.is_open = title, False
        self.heading, self.body = button("", lambda: self.unfold(not self.is_open)), Group(*widgets, labels=False)
        super().__init__(self.heading, self.body, labels=False)
        self.heading.native.setStyleSheet("text-align: left; background: transparent; padding-left: 0;")
        self.body.margins = (10, 0, 0, 6)
        self.unfold(False)

    def unfold(self, is_open: bool = True) -> None:
        self.is_open = is_open
        self.heading.text = f"{'▾' if is_open else '▸'}  {self._title}"
        self.body.native.setVisible(is_open)


def ask_path(
    parent: Any, title: str, mode: Literal["open", "save", "folder"], kinds: str = "", name: str = ""
) -> Path | None:
    if mode == "folder":
        chosen = QFileDialog.getExistingDirectory(parent.native, title, name)
    else:
        dialog = QFileDialog.getOpenFileName if mode == "open" else QFileDialog.getSaveFileName
        chosen = dialog(parent.native, title, name, kinds)[0]
    return Path(chosen) if chosen else None


class PathBox(Group):
    """A path that is typed, or chosen in a dialog."""

    def __init__(self, label: str, empty: str, mode: Literal["open", "save", "folder"], kinds: str = "") -> None:
        self.box, self._asking = LineEdit(), (label, mode, kinds)
        self.browse_button = button("…", self.browse, "Browse")
        super().__init__(self.box, self.browse_button, row=True, label=label)
        self.box.native.setPlaceholderText(empty)
        self.browse_button.max_width = 30

    def browse(self) -> None:
        if path := ask_path(self, *self._asking, name=self.box.value):
            self.box.value = str(path)

    def path(self) -> Path | None:
        return Path(self.box.value.strip()).expanduser() if self.box.value.strip() else None
