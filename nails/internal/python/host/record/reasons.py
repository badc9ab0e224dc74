"""Why a recording ends.

The rules for libraries tell reasons apart by their class and subject. The wording is only for people, who
read it after a module's name in "nailgun status --imports".
"""
from __future__ import annotations


class Reason:
    wording = "{}"

    def __init__(self, subject: str = "") -> None:
        self.subject = subject

    def __str__(self) -> str:
        return self.wording.format(self.subject)

    def covers(self, other: Reason) -> bool:
        """Tells whether an excuse for this reason also excuses another.

        A subject that ends in a dot or a slash stands for all in that module or directory.
        """
        if type(other) is not type(self):
            return False
        if self.subject.endswith((".", "/")):
            return other.subject.startswith(self.subject)
        return other.subject == self.subject


class DrawsRandom(Reason):
    wording = "draws random numbers"


class SeedsGenerator(Reason):
    """If this is excused, each call seeds the generator again, and drawing from it ends recording."""

    wording = "makes a random generator"


class ReadsClock(Reason):
    wording = "reads the clock"


class ReadsProcessId(Reason):
    wording = "reads its process id"


class ReadsDirectory(Reason):
    """This ends no recording. A rule may excuse it so that the directory does not become a fact."""

    wording = "reads the directory"


class Reads(Reason):
    """The subject is the path of a file that no fact can stand for."""

    wording = "reads {!r}"


class ReadsJustChanged(Reason):
    """The subject is the path of a file whose next change might not show in its stamp."""

    wording = "reads {!r}, which has just changed"


class Calls(Reason):
    """The subject is a built-in function with its module, or an audit event."""

    wording = "calls {}"


class NativeCalls(Reason):
    """The subject is a function of the C library."""

    wording = "has machine code that calls {}"

    def __init__(self, subject: str, library: str = "") -> None:
        """library is the path of the one that has made the call."""
        super().__init__(subject)
        self.library = library

    def __str__(self) -> str:
        return f"{super().__str__()}, in {self.library.rpartition('/')[2] or 'the interpreter'}"


class Other(Reason):
    """A reason that no rule names. Its subject is its wording."""

    def covers(self, other: Reason) -> bool:
        return False
