"""The choice between a result for viewing and one for measuring."""

from __future__ import annotations

from magicgui.widgets import RadioButton

from ...recipe.adapt import PixelSize
from ..work.job import OFFERED, USUAL_WIDTH, Job, Width
from .basic import Group, Note, NumberBox, shown, tip
from .panel import Panel

_NARROWEST, _WIDEST = 1, 30  # pixels, for a width that is carried over from another image


class PurposeFields(Group):
    """For viewing, or for measuring with a width to preserve."""

    def __init__(self) -> None:
        self.viewing = RadioButton(value=True, text="For viewing")
        self.viewing.tooltip = tip("The cleanest picture. Faint spots may lose some of their light.")
        self.measuring = RadioButton(text="For measuring")
        self.measuring.tooltip = tip("Spots keep their light, however faint they are. More of the noise stays.")
        explained = "Of the narrowest objects that you will measure, at half their height. Wider ones are kept too."
        self.box = NumberBox("Width", tooltip=explained, empty=f"{USUAL_WIDTH:g}", step=0.1)
        self.units = Note("pixels")
        self.box.max_width = 52
        self.remark = Note(small=True, lines=1)
        width = Group(self.box, self.units, row=True, label="Width", tooltip=tip(explained))
        self._details = Group(Group(width), self.remark, labels=False)
        super().__init__(Group(self.viewing, self.measuring, row=True), self._details, labels=False)
        self.margins = (0, 10, 0, 4)  # or these buttons and those above would read as one choice
        self.measuring.changed.connect(self._show_details)
        self._show_details()

    def _show_details(self) -> None:
        shown(self._details, self.measuring.value)

    def typed(self) -> float | None:
        width = self.box.number()
        if width is not None and width <= 0:
            raise ValueError("Width must be above 0. To preserve nothing, choose For viewing.")
        return width

    def read(self) -> float | None:
        return (self.typed() or USUAL_WIDTH) if self.measuring.value else None

    def put(self, width: float | None) -> None:
        if width:
            self.box.put(width)
        (self.measuring if width else self.viewing).value = True


class LayerPurposeFields(PurposeFields):
    """The same for a layer, whose spots suggest the width and whose scale gives it a unit."""

    def __init__(self, panel: Panel) -> None:
        super().__init__()
        self.box.native.setPlaceholderText("auto")
        self.worker = panel.new_worker(self.remark.fail)
        self._job: Job | None = None  # that the offer is for
        self._size: PixelSize | None = None
        self._offer: float | None = None
        self._is_chosen = False  # by the user, a recipe or the check; an offer does not replace it
        self.box.changed.connect(self._edited, priority=1)

    def width_to_keep(self) -> Width:
        """Until the offer is in, the work that needs it finds it."""
        if not self.measuring.value:
            return None
        return self.typed() or self._offer or OFFERED

    def put(self, width: float | None) -> None:
        super().put(width)
        if width:
            self._edited()

    def forget_offer(self) -> None:
        self.worker.cancel()
        self._job = self._offer = None
        self.remark.say("")
        if not self._is_chosen:
            self._fill(None)

    def set_pixel_size(self, size: PixelSize | None) -> None:
        """A chosen width stays the same physical width, if both sizes have a unit.

        Where that is no width for objects in this image, the image is of something else, and gets its own offer.
        """
        before, self._size = self._size, size
        width = self._width_in_box()
        if self._is_chosen and width and before and size and before.unit and size.unit and before.over(size) != 1:
            width *= before.over(size)
            self._is_chosen = _NARROWEST <= width <= _WIDEST
            self._fill(float(f"{width:.3g}") if self._is_chosen else None)
        self._show_units()

    def offer_for(self, job: Job) -> None:
        """Measure the image's spots in the background, once a width is wanted."""
        if self.measuring.value and job is not self._job:
            self._job = job
            self.remark.say("Looking at the spots…")
            self.worker.start(job.spot_width, self._offered)

    def _offered(self, found: float | None) -> None:
        self._offer = found or USUAL_WIDTH
        if found:
            self.remark.say(f"The narrower spots here are {found:g} pixels wide.")
        else:
            self.remark.say(f"Too few spots to tell. {USUAL_WIDTH:g} pixels is usual.")
        self.box.native.setPlaceholderText(f"{self._offer:g}")
        if not self._is_chosen:
            self._fill(self._offer)
            self.changed.emit(self)

    def _fill(self, width: float | None) -> None:
        with self.box.changed.blocked():
            self.box.put(width)
        if self._offer is None:
            self.box.native.setPlaceholderText("auto")
        self._show_units()

    def _edited(self) -> None:
        self._is_chosen = bool(self.box.value.strip())
        self._show_units()

    def _width_in_box(self) -> float | None:
        try:
            return self.typed() or self._offer
        except ValueError:  # half typed; it is refused when it is used
            return None

    def _show_units(self) -> None:
        width, size = self._width_in_box(), self._size
        if width is None or size is None:
            self.units.say("pixels")
        else:
            self.units.say(f"pixels = {size.times(width)}{'' if size.unit else ' units'}")
