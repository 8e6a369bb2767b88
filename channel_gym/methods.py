"""How a table picks the method for a problem.

Each row holds a function with the facts that it needs. A model that declares those facts gets the
method, and no other code has to know of that model. A table lies beside the methods that it lists.
Unless it says otherwise, only the first row that suits is used, so the special rows come first.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Concatenate, Generic, ParamSpec, TypeAlias, TypeVar

from channel_gym.models.base import Fact
from channel_gym.problem import Problem

P = ParamSpec("P")
R = TypeVar("R", covariant=True)


@dataclass(frozen=True)
class Method(Generic[P, R]):
    """The function is right wherever `needs` holds. Where `unless` does too, another is better."""

    function: Callable[Concatenate[Problem, P], R]
    needs: Fact = Fact.NONE
    unless: Fact | None = None

    def suits(self, problem: Problem) -> bool:
        return problem.has(self.needs) and not (self.unless and problem.has(self.unless))


# Its parameters are the arguments that follow the problem, and what the functions return.
Table: TypeAlias = Sequence[Method[P, R]]


def suitable(table: Table[P, R], problem: Problem) -> list[Callable[Concatenate[Problem, P], R]]:
    """The functions in a table that suit the problem, in order."""
    return [row.function for row in table if row.suits(problem)]


def first_answer(
    table: Table[P, R | None], problem: Problem, *arguments: P.args, **keywords: P.kwargs
) -> R | None:
    """Ask the suitable functions in turn. One that returns None leaves it to the next."""
    answers = (function(problem, *arguments, **keywords) for function in suitable(table, problem))
    return next((answer for answer in answers if answer is not None), None)
