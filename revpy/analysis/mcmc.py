"""An MCMC analysis: independent replicates of one chain, each in a thread."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.random import Generator

from revpy.analysis.logs import FileLog, ScreenLog, combine, replicate_path
from revpy.analysis.monitors import Monitor
from revpy.analysis.progress import Progress, compile_kernels, run_together
from revpy.analysis.replicate import Replicate
from revpy.analysis.start import find_start
from revpy.engine.chain import Chain, Heats
from revpy.engine.compile_workers import available_cores
from revpy.engine.linker import operations_of
from revpy.engine.program import Program
from revpy.errors import RevError
from revpy.graph.distribution import distribution_of
from revpy.graph.model import Model
from revpy.graph.moves import Move
from revpy.graph.nodes import Node
from revpy.graph.printing import PRECISION


@dataclass(frozen=True)
class Settings:
    schedule: str = "random"
    replicates: int = 1
    combine: str = "none"
    tries: int = 1000
    heats: Heats = field(default_factory=Heats)
    digits: int = PRECISION
    checking: bool = False
    cores: int = 0  # 0 for all that the process may use


class Mcmc:
    """Each replicate has its own random stream, so results do not depend on the number of cores."""

    def __init__(
        self,
        model: Model,
        monitors: Sequence[Monitor],
        moves: Sequence[Move],
        settings: Settings,
        rng: Generator,
        out: TextIO,
        err: TextIO,
    ) -> None:
        self.settings, self._out, self._err = settings, out, err
        self.moves = [_on_model(move, model) for move in moves]
        self.monitors = [monitor.for_model(model) for monitor in monitors]
        weight = sum(move.weight for move in self.moves)
        if self.moves and not 0 < weight < 1e12:
            raise RevError("the weights of the moves must add up to a finite number above 0")
        self.proposals_per_iteration = (
            1 if settings.schedule == "single" else max(1, int(weight + 0.5))
        )
        _check_files(self.monitors)

        for x in model.stochastic:
            if not x.clamped:
                distribution_of(x).require_sampleable(x)
        outputs = [node for monitor in self.monitors for node in monitor.variables or ()]
        self.program = Program(model.stochastic, self.moves, outputs)
        compile_kernels(operations_of(self.program), err)
        seeds = np.random.SeedSequence(rng.integers(2**63, size=2).tolist()).spawn(
            settings.replicates
        )
        self.replicates = [self._replicate(*numbered) for numbered in enumerate(seeds)]

    def describe(self) -> str:
        return f"MCMC with {len(self.moves)} moves, at iteration {self.replicates[0].iteration}"

    def _replicate(self, index: int, seed: np.random.SeedSequence) -> Replicate:
        settings = self.settings
        sequential = settings.schedule == "sequential"
        chain = Chain(self.program, np.random.default_rng(seed), sequential=sequential)
        find_start(chain, settings.tries, keep_values=index == 0)
        chain.set_heats(settings.heats)
        logs: list[FileLog | ScreenLog] = []
        for monitor in self.monitors:
            if monitor.file is not None:
                several = settings.replicates > 1
                path = replicate_path(monitor.file, index) if several else Path(monitor.file)
                logs.append(FileLog(monitor, path))
            elif index == 0:
                logs.append(ScreenLog(monitor, self._out))
        proposals = self.proposals_per_iteration
        return Replicate(chain, logs, proposals, settings.digits, checking=settings.checking)

    def unmoved(self) -> list[Node]:
        """The free variables that no move changes, and that so keep their starting values."""
        moved = {x for move in self.moves if move.weight > 0 for x in move.variables()}
        return [x for x in self.program.variables if not x.clamped and x not in moved]

    def burn_in(self, iterations: int, tuning_interval: int, *, verbose: bool = True) -> None:
        self._announce("Burn-in", iterations, verbose)
        self._together(Replicate.burn_in, iterations, tuning_interval, "Burn-in", verbose)

    def run(self, iterations: int, tuning_interval: int = 0, *, verbose: bool = True) -> None:
        self._announce("Sampling", iterations, verbose)
        # A screen monitor has an ETA of its own.
        show = verbose and all(monitor.file is not None for monitor in self.monitors)
        self._together(Replicate.run, iterations, tuning_interval, "Sampling", show)
        if self.settings.replicates > 1 and self.settings.combine != "none":
            files = [[log for log in r.logs if isinstance(log, FileLog)] for r in self.replicates]
            for logs in zip(*files, strict=True):
                path = logs[0].path.with_name(Path(logs[0].monitor.file or "").name)
                combine(logs, path, mixed=self.settings.combine == "mixed")

    def _announce(self, phase: str, iterations: int, verbose: bool) -> None:
        if verbose:
            count = self.settings.replicates
            print(
                f"\n{phase}: {iterations} iterations of {self.proposals_per_iteration} proposals "
                f"from {len(self.moves)} moves" + (f", in {count} replicates" if count > 1 else ""),
                file=self._out,
                flush=True,
            )

    def _together(
        self,
        phase: Callable[[Replicate, int, int], None],
        iterations: int,
        tuning_interval: int,
        label: str,
        show: bool,
    ) -> None:
        if iterations * self.proposals_per_iteration > 2**62:
            raise RevError(f"{iterations} iterations are more than can be counted")
        before = sum(replicate.proposals_made() for replicate in self.replicates)
        planned = max(1, iterations * self.proposals_per_iteration * len(self.replicates))

        def fraction() -> float:
            return (sum(r.proposals_made() for r in self.replicates) - before) / planned

        def stop() -> None:
            for replicate in self.replicates:
                replicate.chain.stop()

        def work(replicate: Replicate) -> None:
            cores = self.settings.cores or available_cores()
            with replicate.chain.assisted(cores // len(self.replicates)):
                phase(replicate, iterations, tuning_interval)

        tasks = [partial(work, replicate) for replicate in self.replicates]
        try:
            run_together(tasks, Progress(label, self._err if show else None), fraction, stop)
        finally:
            for replicate in self.replicates:
                replicate.chain.resume()

    def operator_summary(self, *, current_period: bool = False) -> str:
        """The first replicate's counts: all of them, or those since it was last tuned."""
        chain, tuner = self.replicates[0].chain, self.replicates[0].tuner
        tried = chain.schedule.tried - current_period * tuner.tried_before
        accepted = chain.schedule.accepted - current_period * tuner.accepted_before
        header = (
            f"{'Name':^40}|{'Param':^20}|{'Weight':^10}|{'Tried':^10}|{'Accepted':^10}|"
            "Acc. Ratio| Parameters"
        )
        lines = ["", header, "=" * 127]
        for move, tries, accepts in zip(self.moves, tried, accepted, strict=True):
            tuned = ""
            if move.tuning and move.tuned:
                tuned = f"{move.tuning.label} = {chain.state.read(move.tuned):.4f}"
            lines.append(
                f"{move.name:<40} {move.variables()[0].name:<20} {move.weight:10.4f} {tries:10d} "
                f"{accepts:10d} {accepts / max(tries, 1):10.4f} {tuned}".rstrip()
            )
        return "\n".join(lines) + "\n"


def _on_model(move: Move, model: Model) -> Move:
    try:
        move = move.with_nodes(model.counterpart)
    except RevError as error:
        raise RevError(f"{move.name} cannot be used: {error.cause}", move.location) from None
    if not move.variables():
        cause = f"{move.name} has no variables; call addVariable before adding it to the moves"
        raise RevError(cause, move.location)
    for x in move.variables():
        if x.clamped or x not in model.variables:
            why = "is clamped to data" if x.clamped else "is no longer a stochastic variable"
            raise RevError(f"{move.name} cannot change {x.name}, which {why}", move.location)
    return move


def _check_files(monitors: Sequence[Monitor]) -> None:
    """Find out now, not after the burn-in, that a log cannot be written."""
    uses: Counter[Path] = Counter()
    for monitor in monitors:
        if monitor.file is None:
            continue
        path = Path(monitor.file).absolute()
        uses[path] += 1
        existing = next(place for place in (path, *path.parents) if os.path.exists(place))
        if uses[path] > 1:
            raise RevError(f"two monitors write to {monitor.file}", monitor.location)
        if existing.is_dir() == (existing == path) or not os.access(existing, os.W_OK):
            raise RevError(
                f"cannot write {monitor.file}: {existing} is in the way or read-only",
                monitor.location,
            )
