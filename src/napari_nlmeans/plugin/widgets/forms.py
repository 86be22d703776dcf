"""Forms that are built from a method's description."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...core import methods
from ...core.description import Parameter
from ..work.job import Choice
from .basic import Group, Note, NumberBox, Select, Strength, shown

_SWITCH = [("yes", True), ("no", False)]


def title(name: str) -> str:
    """A parameter's name as a label. Symbols, such as h, keep their case."""
    words = name.replace("_", " ")
    return words if len(words.split()[0]) == 1 else words.capitalize()


def _field(parameter: Parameter) -> Any:
    explained = parameter.description
    if parameter.kind in ("bool", "choice"):
        entries = [(text, text) for text in parameter.choices] or _SWITCH
        return Select(title(parameter.name), [("automatic", None), *entries], explained)
    if parameter.example is not None:
        explained += f" For example: {parameter.example}."
    step = 2 if parameter.kind == "width" else None  # widths are odd
    return NumberBox(title(parameter.name), tooltip=explained, step=step)


class ParameterForm(Group):
    """A field per parameter. Those left at "automatic" are left out of the values."""

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        self._parameters, self._without_field = parameters, dict[str, Any]()
        self.fields = {name: _field(p) for name, p in parameters.items() if p.kind != "weights"}
        super().__init__(*self.fields.values())

    def read(self) -> dict[str, Any]:
        values = dict(self._without_field)
        for name, field in self.fields.items():
            parameter = self._parameters[name]
            if isinstance(field, Select):
                value = field.value
            else:
                value = field.numbers() if parameter.kind == "width" else field.number()
            if value is not None:
                values[name] = parameter.check(value)
        return values

    def put(self, values: Mapping[str, Any]) -> None:
        self._without_field = {name: value for name, value in values.items() if name not in self.fields}
        for name, field in self.fields.items():
            value = values.get(name)
            if isinstance(field, NumberBox):
                field.put(value)
            else:
                field.value = value


class MethodFields(Group):
    """A method's parameters. The `method` drop-down and the `strength` belong to it, but each panel places them."""

    def __init__(self, name: str, *, fixed: bool = False) -> None:
        super().__init__(labels=False)
        self.method = Select("Method", [(method.title, key) for key, method in methods().items()])
        self.method.value = name
        self.strength, self._about, self._forms = Strength(), Note(small=True), dict[str, ParameterForm]()
        self._fixed = fixed
        self.append(self._about)
        self._switch()
        self.method.changed.connect(self._switch, priority=1)
        self.method.changed.connect(self._pass_on)
        self.strength.changed.connect(self._pass_on)
        self.changed.connect(self._enable_strength)

    @property
    def form(self) -> ParameterForm:
        return self._forms[self.method.value]

    def _switch(self) -> None:
        method = methods()[self.method.value]
        if method.name not in self._forms:
            self._forms[method.name] = ParameterForm(method.parameters)
            self.append(self.form)
        for name, form in self._forms.items():
            shown(form, name == method.name)
        self._about.say("" if self._fixed else method.description)

    def _pass_on(self) -> None:
        """Connecting one signal to the other directly would keep a closed panel alive."""
        self.changed.emit(self)

    def _enable_strength(self) -> None:
        parameters = methods()[self.method.value].parameters
        self.strength.enabled = not any(parameters[n].absolute and f.value for n, f in self.form.fields.items())

    def choice(self) -> Choice:
        return Choice(self.method.value, self.form.read(), self.strength.box.number(1.0))

    def put(self, choice: Choice) -> None:
        if self._fixed and choice.method != self.method.value:
            raise ValueError(f"These settings are for the method {choice.method!r}. Use them in the Denoise panel.")
        self.method.value = choice.method
        self.form.put(choice.parameters)
        self.strength.box.put(choice.strength)
