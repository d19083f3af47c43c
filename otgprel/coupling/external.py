"""An external solver as an OpenTURNS function."""

from __future__ import annotations

import os
import shutil
import tempfile
import uuid
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from otgprel import checks
from otgprel.coupling import context
from otgprel.coupling.accounts import account_of_run
from otgprel.coupling.copies import PathLike, checked_copies, digests, linked_digest
from otgprel.coupling.folders import Workshop
from otgprel.coupling.internals import reclaim_ctrl_c
from otgprel.coupling.outputs import Reader, checked_reader, length_of
from otgprel.coupling.plain import PlainlyCopied
from otgprel.coupling.reading import Rules, Texts
from otgprel.coupling.templates import Templates, targets
from otgprel.runs.errors import SetupError, StoppedError


class ExternalCode(PlainlyCopied):
    r"""A solver that reads and writes files, as an :class:`openturns.Function`.

    Each call runs in a folder of its own. A point already computed is not run again, and a sample
    is run in parallel. It needs a POSIX system.

    Parameters
    ----------
    inputNames : sequence of str
        The inputs. ``@name@`` stands for an input's value in the templates and in the command,
        and ``@name:10.3e@`` gives it a format of its own. ``@name:d@`` is a whole number, and
        ``@name:8@`` the best spelling in eight columns.
    outputs : dict
        For each output's name, how to read it: a pair (file name, regular expression with one
        group around the number), whose label's last occurrence counts; or a callable that takes the
        call's folder, a :class:`pathlib.Path`, and returns the number. A vector has its
        length last: (file name, pattern, length) takes every match, (file name, column, length) a
        table's column, by its title or its index, and (callable, length) a sequence. A history
        with steps of its own is interpolated at given times: (file name, (time column, value
        column), times), or (callable, times) for one that returns times and values. What the
        command prints is in the file ``"otgprel.log"``.
    command : sequence of str
        The program and its arguments. It runs in the call's folder, with no shell.
    templates : sequence of paths, or dict
        Files written to the call's folder with the values filled in, under their own names less
        a ``.template`` suffix. One that lies in a copied folder is filled in there. A dict maps
        each name in the folder to its template.
    files : path, or sequence of paths
        Files or folders copied as they are.
    workDirectory : path, optional
        Where the calls run and their outputs are remembered, also for later runs of the script.
        By default a new temporary folder. On a cluster, give one that all nodes see.
    timeout : float, optional
        Seconds after which a run is ended, with all its processes, and has failed.
    retries : int
        Further runs of a point before the call counts as failed.
    workers : int, optional
        The most runs at once from one process; by default the cores that it may use.
    numberFormat : str
        How values are written, such as ``".8e"`` or ``"%16.8E"``. The default has 13 digits and
        at most 20 characters, which fixed-width readers such as CalculiX's accept. A value that
        overflows a format's width, or loses its significant digits, is refused.
    keepFolders : bool
        Keep the folders of successful runs too. Those of failed runs are always kept.
    gradient : dict, optional
        For each output's name, how to read its derivatives from the same run, as a vector with one
        entry an input, value after value. A run whose gradient cannot be read keeps its value.
    requiredText, forbiddenText : dict, optional
        For a file's name, a text or a list of texts that the solver must, or must not, write in
        it. Otherwise the run has failed, whatever its exit status.
    decimalMark : {".", ","}, optional
        That of the output files, where they leave it open.

    Examples
    --------
    >>> import sys
    >>> import otgprel
    >>> code = otgprel.ExternalCode(
    ...     ["x"],
    ...     {"y": ("otgprel.log", r"y = (\S+)")},
    ...     command=[sys.executable, "-c", "print('y =', 2 * @x@)"],
    ... )
    >>> print(code([1.5]))
    [3]
    """

    def __init__(
        self,
        inputNames: Sequence[str],
        outputs: Mapping[str, Reader],
        *,
        command: Sequence[PathLike],
        templates: Sequence[PathLike] | Mapping[str, PathLike] = (),
        files: Sequence[PathLike] | PathLike = (),
        workDirectory: PathLike | None = None,
        timeout: float | None = None,
        retries: int = 0,
        workers: int | None = None,
        numberFormat: str = ".12e",
        keepFolders: bool = False,
        gradient: Mapping[str, Reader] | None = None,
        requiredText: Texts | None = None,
        forbiddenText: Texts | None = None,
        decimalMark: str | None = None,
    ) -> None:
        if os.name != "posix":
            raise OSError("ExternalCode needs a POSIX system, such as Linux or macOS")
        names = checks.names("inputNames", inputNames)
        if not isinstance(outputs, Mapping) or not outputs:
            raise TypeError("outputs must be a dict that gives each output's name and reader")
        outputs = {name: checked_reader(name, reader) for name, reader in outputs.items()}
        slopes = {} if gradient is None else _gradient_readers(gradient, outputs, len(names))
        outputs = {**outputs, **slopes}
        rules = Rules.checked(decimalMark, requiredText, forbiddenText)
        copies = checked_copies(files)
        named, further = targets(templates, copies)
        sources = named | further
        at_hand = [*sources, *(each.name for path in copies for each in (path, path.resolve()))]
        loaded = Templates.load(names, sources, _command(command, at_hand), numberFormat)
        identity = f"otgprel-code-{uuid.uuid4().hex}"
        decisive = replace(loaded, files={name: loaded.files[name] for name in named})
        fingerprint, deck = digests(copies, decisive, _described(outputs, rules))
        links, links_time = linked_digest(copies)
        workshop = Workshop(
            root=Path(workDirectory or Path(tempfile.gettempdir(), identity)).resolve(),
            templates=loaded,
            copies=copies,
            readers=dict(outputs),
            timeout=None if timeout is None else checks.positive("timeout", timeout),
            retries=checks.whole_number("retries", retries, least=0),
            workers=checks.whole_number("workers", usable_cores() if workers is None else workers),
            keep=bool(keepFolders),
            fingerprint=fingerprint,
            deck=deck,
            name=identity,
            optional=tuple(slopes),
            rules=rules,
            executables=tuple(
                name for name, path in sources.items() if path.stat().st_mode & 0o111
            ),
            links=links,
            links_time=links_time,
        )
        super().__init__((_EvaluationWithGradient if slopes else _Evaluation)(workshop))
        self._workshop = workshop

    def check(self, point: Sequence[float]) -> ot.Point:
        """Make one run and keep its folder. Print the command, the time, and each value's line.

        A run that fails raises :class:`FailedCallError`, with the folder and the end of the log.
        It returns the outputs, which are remembered as those of any run are.
        """
        (own,) = checks.table("the point", [point], self.getInputDimension()).tolist()
        with context.within(context.Context(keeps_folders=True)):
            values = self._workshop(own)
        print(account_of_run(self._workshop, own, values))
        return ot.Point(values[: self.getOutputDimension()])


class _Evaluation(ot.OpenTURNSPythonFunction):
    def __init__(self, workshop: Workshop) -> None:
        names = []
        for name, reader in workshop.readers.items():
            length = length_of(reader)
            if name in workshop.optional:
                continue
            names += [name] if length is None else [f"{name}[{index}]" for index in range(length)]
        super().__init__(len(workshop.templates.names), len(names))
        self.setInputDescription(list(workshop.templates.names))
        self.setOutputDescription(names)
        self._workshop = workshop

    def _exec(self, point: Sequence[float]) -> list[float]:
        return self._exec_sample([point])[0]

    def _exec_sample(self, sample: Sequence[Sequence[float]]) -> list[list[float]]:
        return [row[: self.getOutputDimension()] for row in self._rows(sample)]

    def _rows(self, sample: Sequence[Sequence[float]]) -> list[list[float]]:
        reclaim_ctrl_c()
        points = [list(point) for point in sample]
        if len(points) <= 1:
            try:
                return [self._workshop(point) for point in points]
            except (SetupError, StoppedError, KeyboardInterrupt) as trouble:
                context.report(trouble)
                raise
        with ThreadPoolExecutor(self._workshop.workers) as pool:
            runs = [pool.submit(self._workshop, point) for point in points]
            try:
                for run in runs:
                    run.exception()  # all finish before the failure of one is raised
            except KeyboardInterrupt:
                pool.shutdown(wait=False, cancel_futures=True)
                self._workshop.stop()
                raise
        return [run.result() for run in runs]


class _EvaluationWithGradient(_Evaluation):
    def _gradient(self, point: Sequence[float]) -> list[list[float]]:
        """The run is remembered, so the solver is not called again."""
        count = self.getOutputDimension()
        return list(np.reshape(self._rows([point])[0][count:], (count, -1)).T.tolist())


def _gradient_readers(
    gradient: Any, outputs: Mapping[str, Reader], inputs: int
) -> dict[str, Reader]:
    if not isinstance(gradient, Mapping) or set(gradient) != set(outputs):
        raise TypeError(f"gradient must be a dict with a reader for each of {list(outputs)}")
    titles = {name: f"the gradient of {name}" for name in outputs}
    readers = {title: checked_reader(title, gradient[name]) for name, title in titles.items()}
    for (name, reader), output in zip(readers.items(), outputs.values(), strict=True):
        if length_of(reader) != (length := inputs * (length_of(output) or 1)):
            raise ValueError(f"{name} must be a vector of length {length}: {inputs} for each value")
    return readers


def usable_cores() -> int:
    """A scheduler gives a job some of a node's cores."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workshop_of(part: Any) -> Workshop | None:
    """The external code, if that is what this Python object of a function is."""
    return part._workshop if isinstance(part, _Evaluation) else None


def _command(command: Sequence[PathLike], at_hand: Sequence[str]) -> list[str]:
    if isinstance(command, str | os.PathLike) or not command:
        raise TypeError(
            'command must be a list of arguments, such as ["ccx", "beam"]: no shell is used'
        )
    program, *arguments = (os.fspath(word) for word in command)
    in_folder = os.sep in program and Path(program).parts[:1] in [
        Path(x).parts[:1] for x in at_hand
    ]
    if not in_folder:
        found = shutil.which(program)
        if found is None:
            raise FileNotFoundError(f"the program {program!r} is not found, or cannot be run")
        if os.sep in program:  # the call runs in another folder
            program = os.path.abspath(found)
    return [program, *arguments]


def _described(outputs: Mapping[str, Reader], rules: Rules) -> Any:
    """How the outputs are read, in words that are the same in the next run of the script."""

    def named(part: Any) -> Any:
        return getattr(part, "__qualname__", "callable") if callable(part) else part

    readers = {
        name: named(reader) if callable(reader) else tuple(map(named, reader))
        for name, reader in outputs.items()
    }
    return readers if rules == Rules() else (readers, rules)
