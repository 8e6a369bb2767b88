"""An error that the user can settle by giving more keywords, or flags."""

import csv
import io
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

_MOST_QUESTIONS = 8


class Answer(NamedTuple):
    keywords: dict[str, Any]
    meaning: str = ""


class Question(ValueError):
    """The likeliest answer comes first.

    Attributes:
        has_more: Other answers than these are as plausible.
        evidence: Lines that help the user to answer.
        outlook: What is wrong that no answer mends.
        later: The questions that would follow, if each got its first answer.
    """

    def __init__(self, reason: str, *answers: Answer, has_more: bool = False) -> None:
        super().__init__(reason, *answers)
        self.reason, self.answers, self.has_more = reason, answers, has_more
        self.evidence = self.outlook = ""
        self.later: list[Question] = []

    def __str__(self) -> str:
        def spell(keywords: dict[str, Any]) -> str:
            return ", ".join(f"{key}={value!r}" for key, value in keywords.items())

        return self.explain(spell, "add these keywords", spell(self.settled), str)

    @property
    def settled(self) -> dict[str, Any]:
        """The first answers together."""
        firsts = (each.answers[0].keywords for each in (self, *self.later))
        return {key: value for keywords in firsts for key, value in keywords.items()}

    def look_ahead(self, attempt: Callable[[dict[str, Any]], object]) -> None:
        """Find the later questions. Of a file's tables, one that can be read is put first."""
        given = self.answers
        for first in (*(each for each in given if "table" in each.keywords), given[0]):
            self.answers = (first, *(each for each in given if each is not first))
            self._follow(attempt)
            if not self.outlook:
                return

    def _follow(self, attempt: Callable[[dict[str, Any]], object]) -> None:
        """Try the first answers until nothing more is asked, so that one command settles all."""
        self.later, self.outlook = [], ""
        while len(self.later) < _MOST_QUESTIONS:
            try:
                attempt(self.settled)
            except Question as question:
                self.later.append(question)
                continue
            except (ValueError, csv.Error) as error:
                self.outlook = f"With the first answers, this fault would remain: {error}"
            return

    def explain(
        self, spell: Callable[[dict], str], verb: str, remedy: str, wrap: Callable[[str], str]
    ) -> str:
        """Only prose is wrapped, so that the rest can be pasted."""
        parts = []
        for k, each in enumerate((self, *self.later)):
            lines = [wrap(f"Then: {each.reason}" if k else each.reason)]
            for keywords, meaning in each.answers:
                lines.append(f"  {spell(keywords)}" + (f"  ({meaning})" if meaning else ""))
            parts.append("\n".join(lines))
        first = "the first answer to each question" if self.later else "the first answer"
        parts += [self.evidence, wrap(self.outlook), f"If {first} is right, {verb}:\n  {remedy}"]
        return "\n\n".join(filter(None, parts))


def as_names(given: Any) -> list[str] | None:
    """One name or number, a sequence of them, or a text with commas between."""
    if given is None:
        return None
    names = split_names(given) if isinstance(given, str) else given
    names = list(map(str, names)) if isinstance(names, Iterable) else [str(given)]
    if not names or not all(names):
        raise ValueError(f"expected one name or several with commas between, not {given!r}")
    return names


def split_names(text: str) -> list[str]:
    """Names with commas between. One that has a comma itself stands in double quotes."""
    cells = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))
    return [cell.strip() for cell in cells]


def join_names(names: list[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(names)
    return line.getvalue()
