"""Why a call gave no value: the point's doing, the set-up's, or that of someone outside."""

import errno
import re

NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
NO_FLOCK_ADVICE = (
    "This file system does not support flock, which keeps two processes from the same work. "
    "Choose a place on another one, or have it mounted with locks (Lustre: -o flock)"
)
FOLDER_KEPT = "\nThe call's folder is kept: "  # journals hold the folder in this message
_LONGEST_CAUSE = 400
_OLD_STOP = re.compile(
    r"the command (was killed by signal (1|2|15)|exited with status (129|130|143))\b"
    r"|the call's supervisor was killed"
)


class FailedCallError(RuntimeError):
    """The model raised, or returned NaN or an infinity."""


class SetupError(RuntimeError):
    """The fault is not the point's, so no failed-call policy applies."""


class BrokenModelError(SetupError, FailedCallError):
    """The model's own code lacks a name or a module."""


class DeckError(SetupError, ValueError):
    """A value cannot be written as its format asks."""


class StoppedError(RuntimeError):
    """A run was ended from outside, as by a scheduler. It is to be made again."""


def tells_of_a_stop(error: str) -> bool:
    """Whether this is how the first release stored a run that was ended from outside."""
    return bool(_OLD_STOP.match(error))


def cause_and_folder(error: str) -> tuple[str, str]:
    """A failed call's message in one line, and the folder that it names, if any."""
    cause, _, rest = error.partition(FOLDER_KEPT)
    return " ".join(cause.split())[:_LONGEST_CAUSE], rest.partition("\n")[0]
