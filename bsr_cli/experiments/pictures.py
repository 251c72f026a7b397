"""Drawing a described plot into its files, unless they already show it."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bsr_cli.experiments.charting import Spectra
from bsr_cli.experiments.computing import tuned_analysis
from bsr_cli.experiments.provenance import code_fingerprint
from bsr_cli.lfa.analysis import picture_data
from bsr_cli.model.sources import installed_version
from bsr_cli.report.chart import Chart
from bsr_cli.report.files import write_text


@dataclass(frozen=True)
class Picture:
    plot: Chart | Spectra
    paths: list[Path]
    stamp: Path  # holds a digest of what was last drawn

    def is_current(self) -> bool:
        with suppress(OSError):
            return bool(code_fingerprint()) and self.stamp.read_bytes() == self._digest().encode()
        return False

    def draw(self) -> None:
        # matplotlib is slow to import
        from bsr_cli.report.drawing.fourier import draw_analyses
        from bsr_cli.report.drawing.plots import draw_chart

        if isinstance(self.plot, Chart):
            draw_chart(self.paths, self.plot)
        else:
            data = [(title, picture_data(tuned_analysis(c))) for title, c in self.plot.cases]
            draw_analyses(self.paths, data, self.plot.look)
        write_text(self.stamp, self._digest())

    def _digest(self) -> str:
        """Of the plot, the code and the files, which may have been replaced since."""
        digest = hashlib.sha256(
            repr([code_fingerprint(), installed_version("matplotlib"), self.plot]).encode()
        )
        for path in self.paths:
            digest.update(path.read_bytes())
        return digest.hexdigest()
