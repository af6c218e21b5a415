"""Adapting the moves of a chain to their acceptance rates."""

import numpy as np

from revpy.engine.chain import Chain
from revpy.graph.moves import Evidence

# Tuning that never slows leaves a chain with no guarantee of its target. While samples are logged,
# the k-th adjustment is damped by the power (_FULL_STEPS/k)^_DECAY: diminishing adaptation in the
# sense of Roberts and Rosenthal (2007).
_FULL_STEPS, _DECAY = 10, 0.75


class Tuner:
    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self.tried_before = chain.schedule.tried.copy()
        self.accepted_before = chain.schedule.accepted.copy()
        self.damped_steps = 0
        moves = chain.program.moves
        self._tuned = [
            (index, move, move.tuning, chain.state.places([move.tuned])[0],
             chain.state.live(move.learned) if move.learned else np.zeros(0))
            for index, move in enumerate(moves)
            if move.tune and move.tuning and move.tuned
        ]  # fmt: skip

    def tune(self, *, damped: bool) -> None:
        schedule, numbers = self._chain.schedule, self._chain.state.numbers
        self.damped_steps += damped
        power = min(1.0, (_FULL_STEPS / self.damped_steps) ** _DECAY) if damped else 1.0
        tried = (schedule.tried - self.tried_before).tolist()
        accepted = (schedule.accepted - self.accepted_before).tolist()
        for index, move, tuning, place, learned in self._tuned:
            if tried[index] > 2:
                value = float(numbers[place])
                evidence = Evidence(
                    accepted[index] / tried[index], move.tune_target, value, learned
                )
                tuned = value * tuning.rule(evidence) ** power
                numbers[place] = min(
                    max(tuned, min(tuning.lowest, value)), max(tuning.highest, value)
                )
        self.tried_before[:], self.accepted_before[:] = schedule.tried, schedule.accepted
