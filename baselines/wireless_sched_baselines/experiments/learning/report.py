"""The result of `benchmark`, and its forms: terminal, JSON, CSV, Markdown, LaTeX and HTML."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import wireless_sched_env
from wireless_sched_env import checks
from wireless_sched_env.io.decoding import parse_record

from ...reports import formats, html_parts
from ...reports.document import Document, Exported
from . import tables
from .results import METRICS, Results, Run
from .suites import MARKS, Suite

if TYPE_CHECKING:
    from wireless_sched_env.io.pictures import Picture

FORMAT_VERSION = 2


@dataclass(frozen=True, repr=False)
class Report(Exported, Results):
    """The result of `benchmark`, with each learner's scores on a suite of tasks.

    Print it, show it in a notebook, or export it with a method such as `to_csv`.

    Attributes:
        runs: Each has `learner`, `task`, `seed`, `score`, `cost`, `verdict`, `spent`, `told_the_laws`, `guarded`,
            `curve`, `remarks`, `error`, `seconds`, `scoring_seconds`, `power`, `split_scores`, `delay`, `p99`,
            `fairness`, `task_seed`, `folder` and `rule`.
        summaries: For each learner, `mean` and `interquartile_mean` with their intervals, and `stable_share`.
        references: The cost that scores 1 on each task.
        version: The release of this package that made the report.

    Example:
        >>> report = benchmark(["lcq"], ["TwoLink"], seeds=1, slots=100, workers=0, out="a-report")
        >>> Report.load("a-report") == report
        True
    """

    version: str | None = field(default=wireless_sched_env.__version__, compare=False)

    @classmethod
    def of(cls, suite: Suite, runs: Sequence[Run], stored: Sequence[Run], **others: Any) -> Report:
        references = {problem.scenario.name: problem.reference for problem in suite.problems}
        optima = tuple(problem.scenario.name for problem in suite.problems if problem.reference_is_optimum)
        labels = tuple(dict.fromkeys(run.learner for run in stored))
        about = suite.name, suite.version, suite.slots, suite.online
        return cls(*about, references, optima, (*runs, *stored), labels, part_of=suite.part_of, **others)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Report:
        """Load the report in a benchmark's folder, or in a file with the JSON of `to_dict`."""
        file = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
        with checks.located(str(file)):
            data = parse_record(file.read_bytes())
            if not (isinstance(data, dict) and {"suite", "runs"} <= data.keys()):
                raise ValueError("it is not the result of a benchmark.")
            if (version := checks.integer("format_version", data.get("format_version"), 1)) > FORMAT_VERSION:
                raise ValueError(
                    f"this release reads up to format_version {FORMAT_VERSION}, got {version}. Upgrade it."
                )
            try:
                plain = {key: data[key] for key in ("suite", "suite_version", "slots", "online", "references")}
                plain |= {key: data.get(key) for key in ("part_of", "reference_rule")}  # Version 1 has neither.
                runs = tuple(map(Run.from_dict, data["runs"]))
                report = cls(
                    **plain,
                    optima=tuple(data["optima"]),
                    runs=runs,
                    stored=tuple(data["stored"]),
                    reused=tuple(data.get("reused", ())),
                    version=data.get("version"),
                )
                report.scores()
            except (KeyError, TypeError) as error:
                raise ValueError(f"a part of it is missing or damaged: {error}.") from None
        return report

    def _document(self) -> Document:
        return Document(tables.heading(self), [tables.overall(self), tables.by_task(self)], tables.remarks(self))

    def to_markdown(self, metric: str | None = None) -> str:
        """Return the two tables of scores as Markdown. With a `metric`, as in `scores`, return that metric's table."""
        return self._of(metric).markdown()

    def to_latex(self, metric: str | None = None) -> str:
        """Return the tables of `to_markdown` as LaTeX that needs no package."""
        return self._of(metric).latex()

    def _of(self, metric: str | None) -> Document:
        return self._document() if metric is None else tables.of_metric(self, checks.choice("metric", metric, METRICS))

    def to_dict(self) -> dict[str, Any]:
        """Return all results as a dict of plain Python values."""
        summaries = {label: asdict(summary) for label, summary in self.summaries.items()}
        versions = {"format_version": FORMAT_VERSION, "version": self.version}
        return versions | {"marks": self.marks, "summaries": summaries} | asdict(self)

    def to_csv(self) -> str:
        """Return CSV text with a row for each run, at full precision."""
        rows = []
        for run in self.runs:
            row = {"format_version": FORMAT_VERSION, "suite": self.suite, "slots": self.slots} | asdict(run)
            del row["curve"], row["split_scores"]
            row |= {f"score_on_{split}": run.split_scores.get(split) for split in self.splits}
            row |= {f"score_at_{percent}": score for percent, score in zip(MARKS, run.curve, strict=True)}
            stored = run.learner in self.stored  # Such a run may come from an earlier release.
            row |= {"remarks": " ".join(run.remarks), "stored": stored, "version": None if stored else self.version}
            rows.append(row)
        return formats.csv_text(rows)

    def to_html(self) -> str:
        """Return the report as one self-contained HTML page."""
        from .figures import task_figure

        pictures = {"Learning curves": self.plot(), "On each task": task_figure(self)}
        return html_parts.page(f"Learners on {self.suite}", self._repr_html_(), pictures)

    def plot(self) -> Picture:
        """Plot the learning curves: the mean score over tasks and seeds at each evaluation checkpoint."""
        from .figures import curve_figure

        return curve_figure(self)
