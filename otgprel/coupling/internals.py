"""What OpenTURNS forces on us: seeing the Python objects inside an `ot.Function`, and Ctrl-C.

No accessor leads from a marginal, a composition or a parametric function to the Python function
in it. Saving a function does visit them all, and hands each to `dill.dumps`. So that one function
is borrowed for the moment of a save, in which no model runs.
"""

from __future__ import annotations

import pickle
import re
import signal
import threading
from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any
from xml.etree import ElementTree

import dill
import openturns as ot

_CTRL_C = re.compile(r"\AInterruption in OT::|^KeyboardInterrupt\b", re.MULTILINE)
_saving = threading.Lock()
_parts: ContextVar[Sequence[Any]] = ContextVar("parts")


@dataclass(frozen=True)
class Dissection:
    """A function's Python objects, its symbolic formulas, and all the rest as a `skeleton`."""

    parts: list[Any]
    formulas: list[str]
    skeleton: dict[str, Any] | None
    kind: type = ot.Evaluation

    def reassembled(self) -> Any:
        if self.skeleton is None:
            return self.parts[0]
        evaluation, token = self.kind(), _parts.set(self.parts)
        try:
            evaluation.__setstate__(self.skeleton)
        finally:
            _parts.reset(token)
        return evaluation

    def with_gradient(self, indices: list[int]) -> ot.Function:
        """A whole function, given what `gradient_indices` said of it."""
        function, saved = self.reassembled(), self.saved()
        if saved is not None and indices:
            whole = saved.member("gradient_").member("gradient_").loaded(ot.Gradient)
            function.setGradient(whole.getMarginal(indices))
        return function

    def saved(self) -> Saved | None:
        """The outermost object, unless OpenTURNS could not save the function."""
        if self.skeleton is None:
            return None
        study = ElementTree.fromstring(self.skeleton["xmldata"])
        return Saved(self, study, next(each for each in study if each.get("StudyLabel")))


@dataclass(frozen=True)
class Saved:
    """One object of a dissected function, with its members, for which there is no accessor."""

    whole: Dissection
    study: ElementTree.Element
    element: ElementTree.Element

    @property
    def kind(self) -> str:
        return self.element.attrib["class"]

    def flag(self, name: str) -> bool:
        return self.element.attrib[name] == "true"

    def member(self, name: str) -> Saved:
        return self._found(f"object[@member='{name}']")[0]

    def items(self) -> list[Saved]:
        return self._found("object[@index]")

    def gradient_kinds(self) -> set[str]:
        """The classes of the objects that a function's gradient is made of."""
        objects = {each.get("id"): each for each in self.study}
        kinds, ahead = set(), [self.member("gradient_").element]
        while ahead:
            kinds.add((element := ahead.pop()).attrib["class"])
            links = [each for each in element.findall("object") if each.get("member") != "hessian_"]
            ahead += [objects.pop(each.get("id")) for each in links if each.get("id") in objects]
        return kinds

    def formulas(self) -> list[str]:
        return ["".join((text.text or "").split()) for text in self.member("formulas_").element]

    def loaded(self, kind: type) -> Any:
        """This object alone, with the very Python objects that the function holds."""
        for each in self.study:
            is_it = each is self.element
            each.attrib |= {"StudyVisible": str(is_it).lower(), "StudyLabel": "instance" * is_it}
        assert self.whole.skeleton is not None
        skeleton = self.whole.skeleton | {"xmldata": ElementTree.tostring(self.study)}
        return replace(self.whole, skeleton=skeleton, kind=kind).reassembled()

    def function(self) -> ot.Function:
        """With its gradient. A marginal's is saved without its indices, which its values have."""
        function = self.loaded(ot.Function)
        if (gradient := self.member("gradient_")).kind == "MarginalGradient":
            found = re.search(r"indices=\[([\d,]+)\]$", repr(function.getEvaluation()))
            indices = [int(each) for each in found[1].split(",")] if found else []
            whole = gradient.member("gradient_").loaded(ot.Gradient)
            function.setGradient(whole.getMarginal(indices) if indices else ot.NoGradient())
        return function

    def _found(self, path: str) -> list[Saved]:
        objects = {each.get("id"): each for each in self.study}
        return [
            replace(self, element=objects[each.get("id")]) for each in self.element.findall(path)
        ]


def dissect(
    function: ot.Function | ot.Evaluation | ot.PointToFieldFunction, whole: bool = False
) -> Dissection:
    """Of a function's evaluation alone, unless `whole` asks for its derivatives too."""
    evaluation = function
    if isinstance(function, ot.Function):
        evaluation = ot.Function(function) if whole else function.getEvaluation()
    parts: list[Any] = []
    thread = threading.get_ident()
    with _saving:
        dumps = dill.dumps

        def note(part: Any, *options: Any, **keywords: Any) -> bytes:
            if threading.get_ident() != thread:
                return bytes(dumps(part, *options, **keywords))
            parts.append(part)
            return pickle.dumps(_Place(len(parts) - 1))

        dill.dumps = note
        try:
            skeleton = evaluation.__getstate__()
        except (RuntimeError, TypeError, ValueError):  # OpenTURNS cannot save it: it stays closed
            return Dissection([function], [], None)
        finally:
            dill.dumps = dumps
    return Dissection(parts, _formulas(skeleton["xmldata"]), skeleton, type(evaluation))


class Portable:
    """Pickles a function with its gradient, and with the globals of its Python parts."""

    def __init__(self, function: ot.Function) -> None:
        self._function = function

    def __reduce__(self) -> tuple[Any, ...]:
        whole = dissect(self._function, whole=True)
        return Dissection.with_gradient, (whole, gradient_indices(self._function))


def missing_function(inputs: Sequence[str], outputs: Sequence[str]) -> ot.Function:
    """In the place of one that could not be stored."""
    function = ot.PythonFunction(len(inputs), len(outputs), func_sample=missing_values)
    function.setInputDescription(inputs)
    function.setOutputDescription(outputs)
    return function


def missing_values(sample: Any) -> list[float]:
    raise RuntimeError("the model could not be stored with this result; getMetaModel() still works")


def is_composite(function: ot.Function) -> bool:
    """Whether it is a composition or a boolean operation, without the file that a save needs."""
    return bool(re.match(r"(class=)?(Composed|LevelSetBoolean)", repr(function.getEvaluation())))


def gradient_indices(function: ot.Function) -> list[int]:
    """Those of a marginal's gradient, which OpenTURNS neither saves nor has an accessor for."""
    text = repr(function.getGradient())
    found = re.fullmatch(r"class=MarginalGradient .* indices=\[([\d,]+)\]", text, re.DOTALL)
    return [int(each) for each in found[1].split(",")] if found else []


def reclaim_ctrl_c() -> None:
    """OpenTURNS holds Ctrl-C back until a function returns; let Python see it at once."""
    if threading.current_thread() is threading.main_thread():
        handler = signal.getsignal(signal.SIGINT)
        if handler is not None:
            signal.signal(signal.SIGINT, handler)


def is_ctrl_c(error: Exception) -> bool:
    """Whether this is how OpenTURNS reports a Ctrl-C that it held back, or that 1.27 wrapped."""
    return type(error) is RuntimeError and bool(_CTRL_C.search(str(error)))


@dataclass(frozen=True)
class _Place:
    index: int

    def __reduce__(self) -> tuple[Any, ...]:
        return _part, (self.index,)


def _part(index: int) -> Any:
    return _parts.get()[index]


def _formulas(study: bytes) -> list[str]:
    objects = {each.get("id"): each for each in ElementTree.fromstring(study)}
    texts = [
        text.text or ""
        for each in objects.values()
        if each.get("class") == "SymbolicEvaluation"
        for member in each.findall("*[@member='formulas_']")
        for text in objects[member.get("id")]
    ]
    return list(dict.fromkeys("".join(text.split()) for text in texts))
