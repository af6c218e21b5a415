"""One chain of an analysis, with its tuning and its logs."""

from collections.abc import Sequence

from revpy.analysis.checking import Checker
from revpy.analysis.logs import FileLog, ScreenLog
from revpy.analysis.monitors import DENSITIES, Columns
from revpy.analysis.tuning import Tuner
from revpy.engine.chain import Chain


class Replicate:
    def __init__(
        self,
        chain: Chain,
        logs: Sequence[FileLog | ScreenLog],
        proposals_per_iteration: int,
        digits: int,
        *,
        checking: bool,
    ) -> None:
        self.chain, self.logs, self.tuner = chain, logs, Tuner(chain)
        self.iteration = 0
        self._proposals, self._digits = proposals_per_iteration, digits
        self._propose = Checker(chain).propose if checking else chain.propose
        self._columns: list[Columns] = []

    def proposals_made(self) -> int:
        return int(self.chain.schedule.tried.sum())

    def burn_in(self, iterations: int, tuning_interval: int) -> None:
        done = 0
        while done < iterations:
            batch = min(tuning_interval or iterations, iterations - done)
            if not self._propose(batch * self._proposals):
                return
            done += batch
            if done < iterations:
                self.tuner.tune(damped=False)

    def run(self, iterations: int, tuning_interval: int) -> None:
        last = self.iteration + iterations
        intervals = {log.monitor.every for log in self.logs} | {tuning_interval} - {0}
        for log in self.logs:
            if isinstance(log, ScreenLog):
                log.expect(self.iteration, last)
        try:
            if not self._columns:
                self._begin_logs()
            while self.iteration < last:
                batch = min(
                    last - self.iteration, last, *[n - self.iteration % n for n in intervals]
                )
                if not self._propose(batch * self._proposals):
                    return
                self.iteration += batch
                self._log()
                if tuning_interval and self.iteration % tuning_interval == 0:
                    self.tuner.tune(damped=True)
        finally:
            for log in self.logs:
                log.flush()

    def _begin_logs(self) -> None:
        self.chain.report()
        columns = [Columns(log.monitor, self.chain, self._digits) for log in self.logs]
        for log, its_columns in zip(self.logs, columns, strict=True):
            log.begin(its_columns.header)
        self._columns = columns
        self._log()

    def _log(self) -> None:
        due = [i for i, log in enumerate(self.logs) if self.iteration % log.monitor.every == 0]
        if due:
            self.chain.report()
            likelihood, prior = self.chain.log_likelihood, self.chain.log_prior
            values = (
                f"{value:.{self._digits}g}" for value in (likelihood + prior, likelihood, prior)
            )
            densities = dict(zip(DENSITIES, values, strict=True))
            for i in due:
                self.logs[i].write(self._columns[i].row(self.iteration, densities))
