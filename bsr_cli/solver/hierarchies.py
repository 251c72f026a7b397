"""The hierarchy that a solver keeps from load to load, and the other that it tries on failure."""

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from time import perf_counter
from typing import Any, Self, TypeVar

from bsr_cli.method.choice import Choice, choose_method, second_choice, settings_of
from bsr_cli.method.method import Method, keys_that_count, with_choices
from bsr_cli.method.plan import Plan
from bsr_cli.model.body import Body
from bsr_cli.model.grid import Grid
from bsr_cli.multigrid.hierarchy import Hierarchy
from bsr_cli.multigrid.resources import CompileBudget
from bsr_cli.multigrid.setup import build_hierarchy
from bsr_cli.solution.solution import ConvergenceError
from bsr_cli.support.errors import InputError, of_type

Result = TypeVar("Result")
Task = Callable[[Hierarchy, list[Choice], int], Result]  # the number is the most cycles to run

_SECOND_TRY = 200  # cycles of the other kind of hierarchy, after the chosen one has failed


def keys_of(method: Method | None, grid: Grid) -> dict[str, Any]:
    """Return the keys that a user's method decides. One that does not suit the grid is refused."""
    if method is None:
        return {}
    of_type("method", method, Method)
    Plan.of(method, grid)
    return {key: value for key, value in vars(method).items() if value is not None}


class Hierarchies:
    """The hierarchies of one grid and material, of which the last is kept.

    `given` has the keys of the method that bsr is not to choose.
    """

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.given = dict(given)
        self._kept: Hierarchy | None = None
        self._busy = threading.Lock()  # the levels' work space serves one solve at a time

    def __reduce__(self) -> tuple[type[Self], tuple[dict[str, Any]]]:
        """Leave the hierarchy out of a pickle or a copy. The next solve builds it again."""
        return type(self), (self.given,)

    def run(
        self, task: Task[Result], body: Body, max_cycles: int, on_grids: bool = False
    ) -> Result:
        """Do a task on the hierarchy that suits a body, and if that fails, on the other kind."""
        given = keys_that_count(self.given, body)
        given = {"coarsening": 2} | given if on_grids else given
        with self._busy:
            try:
                return self._run(task, body, choose_method(body, given), max_cycles)
            except ConvergenceError as error:
                failure = error.with_traceback(None)
            if second := second_choice(body, given, failure.solution.cycles):
                with suppress(ConvergenceError, InputError):  # it may not fit the memory
                    return self._run(task, body, second, min(max_cycles, _SECOND_TRY))
            raise failure

    def _run(self, task: Task[Result], body: Body, choices: list[Choice], most: int) -> Result:
        began = perf_counter()
        budget = CompileBudget(body, method := Method(**settings_of(choices)))
        method = with_choices(method, by_machine := budget.choices())
        kept = self._kept
        if not kept or kept.system.body.sides != body.sides or kept.method != method:
            self._kept = kept = None  # its memory is needed for the next
            self._kept = kept = build_hierarchy(body, method)
        try:
            return task(kept, choices + by_machine, most)
        finally:
            if len(kept.describe_levels()) > 1:
                budget.charge(perf_counter() - began, kept.plan.compiled)
