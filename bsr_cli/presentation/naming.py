"""Name keys, values and cases for tables and plots."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from bsr_cli.config.case import Case
from bsr_cli.config.experiment import Experiment
from bsr_cli.config.keys import OF_STIFFNESS, OPTION, SHARE, is_share, key_of
from bsr_cli.method.catalog import BRAESS_SARAZIN, paper_name
from bsr_cli.results.verdicts import Result

FACTORS = ("factor", "smoothing_factor", "predicted", "asymptotic_factor")
HISTORIES = {"residuals": "residuals", "errors": "error_history"}  # as plots and results name them
_STEPS = {"gamma", "pre", "post"}
_SPEAK_FOR_THEMSELVES = ("relaxation", "smoother", "cycle", "problem")


def shown(value: Any) -> str:
    if isinstance(value, (tuple, list)):
        if value and isinstance(value[0], tuple):
            return " × ".join(str(len(nodes) - 1) for nodes in value)
        return f"({', '.join(f'{number:.5g}' for number in value)})"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.15g}" if isinstance(value, float) else "" if value is None else str(value)


def title_of(experiment: Experiment) -> str:
    """Return the title. The config's own may name settings, so it gives way to `--set`."""
    if experiment.overrides:
        changes = (place.removeprefix("--set ") for place in experiment.overrides)
        return f"{experiment.name} with {', '.join(changes)}"
    return experiment.labels.title or experiment.name


def method_name(parameters: dict[str, Any]) -> str:
    """Return the name of a case's relaxation, or that of aggregation, which has none."""
    return str(parameters.get("relaxation") or parameters.get("coarsening", "no label"))


def analysed_cycle(parameters: dict[str, Any]) -> str:
    levels = parameters["levels"]
    return "two-grid" if levels == 2 else f"{parameters['cycle']}-cycle on {levels} grids"


class Names:
    """Names holds the keys that tell an experiment's cases apart, and labels their values."""

    def __init__(self, experiment: Experiment, chosen: Iterable[str] = ()) -> None:
        self._cases = cases = experiment.cases
        self.values = experiment.values
        self._steps_in_cycle = not _STEPS.intersection([*experiment.swept, *chosen])
        self._is_papers = {c.parameters.get("relaxation") for c in cases} <= {BRAESS_SARAZIN, None}
        self.parameters = {name for c in cases if c.source for name in c.source.parameters}
        self._behind_labels: list[str] = []
        self.label_key = next((c.name_of("label") for c in cases if c.label), None)
        self.keys = [key for key in experiment.swept if self._differs(cases, key)]
        if self.label_key in self.keys:
            self._put_labels_first()
        # One written value may set several keys, so the written keys can fall short.
        distinct = len({self.labels(case, self.keys) for case in cases})
        for key in dict.fromkeys(key for case in cases for key in case.parameters):
            if distinct == len(cases):
                break
            if (more := len({self.labels(case, [*self.keys, key]) for case in cases})) > distinct:
                self.keys, distinct = [*self.keys, key], more

    def _differs(self, cases: Iterable[Case], key: str) -> bool:
        return len({self.label(case, key) for case in cases}) > 1

    def _put_labels_first(self) -> None:
        """Let the methods' labels stand for the keys that have one value under each label."""
        groups = defaultdict(list)
        for case in (case for case in self._cases if case.label):
            groups[case.label].append(case)
        others = [key for key in self.keys if key != self.label_key]
        kept = [key for key in others if any(self._differs(each, key) for each in groups.values())]
        self._behind_labels = [key for key in others if key not in kept]
        self.keys = [str(self.label_key), *kept]

    def symbol(self, name: str) -> str:
        """Return what tables and plots call a key or a value."""
        own = "" if name in self.parameters else key_of(name).symbol
        return own or name.removeprefix(OPTION).replace("_", " ")

    def label(self, case: Case, key: str) -> str:
        given = case.parameters
        if key == self.label_key:
            return case.label or self.describe(case, self._behind_labels) or method_name(given)
        if key not in given:
            return ""
        if key == "smoother" and self._is_papers:
            return paper_name(given["smoother"], given["schur"])
        if key == "cycle" and self._steps_in_cycle:
            return f"{given['cycle']}({given['pre']},{given['post']})"
        if key == "lambda":  # one that comes from ν has its rounding
            return f"{given[key]:.10g}"
        return shown(given[key])

    def labels(self, case: Case, keys: Sequence[str]) -> tuple[str, ...]:
        return tuple(self.label(case, key) for key in keys)

    def describe(self, case: Case, keys: Sequence[str] | None = None) -> str:
        """Describe a case by these keys, as in `V-IBSR, γ = 2`."""
        labels = {key: self.label(case, key) for key in (self.keys if keys is None else keys)}
        return ", ".join(
            label
            if key in (*_SPEAK_FOR_THEMSELVES, self.label_key)
            else f"{self.symbol(key)} = {label}"
            for key, label in labels.items()
            if label
        )

    def grouped(self, cases: list[Result], keys: Sequence[str]) -> dict[str, list[Result]]:
        groups = defaultdict(list)
        for result in cases:
            groups[self.describe(result.case, keys)].append(result)
        return groups

    def value(self, name: str) -> str:
        """Return the label of a value. That of a prediction says which cycle it is for."""
        if is_share(name):
            return f"share of phase {name.removeprefix(OF_STIFFNESS).removeprefix(SHARE)}"
        if name != "predicted":
            return self.symbol(name)
        cycles = {analysed_cycle(case.parameters) for case in self._cases}
        return f"predicted ({cycles.pop() if len(cycles) == 1 else 'LFA'})"
