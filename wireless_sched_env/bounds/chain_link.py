"""One link's scheduling problem in the Lagrangian lower bound, for a Markov channel whose CSI may be delayed.

docs/theory.md has the proof.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..checks import Floats, Ints
from ..processes.process import Chain, Pmf
from .lone_link import Link, Response

_FORGOTTEN = 2e-3  # The chain has forgotten its state once its distribution is this close to the stationary one.
_MOST_STATES = 512  # of knowledge
_RARE = 1e-7  # Batches that hold less than this share of the packets are cut.
_RESTART = 1e-10  # A chance of starting afresh, which makes every policy's equations solvable.


class Knowledge(NamedTuple):
    """What the scheduler can know of a link's Markov channel, as a set of information states.

    With no delay it knows the chain's state and the rate, a pair that is called an atom. With delayed CSI, information
    state `(age - 1) * n + k` means that the chain, which has n states, was in state k `age` slots ago.
    """

    ages: int  # the oldest, or 0 with no delay
    states: Ints  # of each atom
    rates: Ints  # of each atom
    shares: Floats  # of each atom, in the long run
    beliefs: Floats  # for each state of knowledge, the chance of each atom
    after_pick: Floats  # for each atom, the chance of each state of knowledge in the next slot
    after_rest: Floats  # likewise, for each state of knowledge


def as_chain(law: Pmf | Chain) -> Chain:
    """Return the channel as a Markov chain. An i.i.d. channel becomes a chain with one state."""
    return law if isinstance(law, Chain) else Chain(np.ones((1, 1)), np.ones(1), (law,))


def has_forgotten(chain: Chain, laws: Floats) -> bool:
    """Return whether each distribution in the rows of `laws` is close to the chain's stationary distribution."""
    return bool(np.abs(laws - chain.stationary).sum(axis=1).max() / 2 <= _FORGOTTEN)


def knowledge(chain: Chain, ages: int) -> Knowledge:
    transition, stationary, emissions = chain
    n = len(transition)
    states = np.repeat(np.arange(n), [len(pmf.values) for pmf in emissions])
    rates, chances = (np.concatenate(part) for part in zip(*emissions, strict=True))
    atoms = states, rates, stationary[states] * chances
    if not ages:
        following = transition[states][:, states] * chances
        return Knowledge(0, *atoms, np.eye(len(states)), following, following)
    ahead = np.vstack([np.linalg.matrix_power(transition, age) for age in range(1, ages + 1)])
    after_rest = np.eye(n * ages, k=n)
    after_rest[-n:, -n:] = transition  # The next report follows the oldest by one step of the chain.
    return Knowledge(ages, *atoms, ahead[:, states] * chances, np.eye(n, n * ages)[states], after_rest)


def chain_problem(link: Link, chain: Chain, delay: float, work: float) -> ChainQueue | None:
    """Return the single-link problem for a Markov channel, or None if it is too large.

    The CSI delay is shortened until an iteration takes at most `work` operations. A shorter delay can only lower the
    link's cost, so the lower bound still holds.
    """
    if sum(len(pmf.values) for pmf in chain.emissions) > _MOST_STATES:
        return None
    ages, ahead = int(delay > 0), chain.transition
    oldest = min(delay, _MOST_STATES // len(ahead))
    while ages < oldest and not has_forgotten(chain, ahead):
        ages, ahead = ages + 1, ahead @ chain.transition
    while True:
        queue = ChainQueue(link, knowledge(chain, ages), work)
        if queue.step_work(queue.cap) <= work:
            return queue
        if ages <= 1:
            return None
        ages = ages * 3 // 4


class ChainQueue:
    """One link's queue and channel information as an MDP, truncated at `cap` packets and solved by policy iteration.

    In a solution, `values[q, i]` is the advantage of scheduling the link once over not scheduling it, before the price
    is paid, when it has q packets and is in information state i of `known`.
    """

    def __init__(self, link: Link, known: Knowledge, work: float) -> None:
        self._link, self.known, self._work = link, known, work
        counts, chances = link.arrivals
        largest = counts[np.cumsum((counts * chances)[::-1])[::-1] > _RARE * link.rate].max(initial=1)
        self._arrivals = Pmf.of(np.minimum(counts, largest), chances)
        self.cap = int(min(link.buffer, 32 + 2 * largest + 2 * link.bands * known.rates.max()))
        self._values = np.zeros(0)

    def step_work(self, cap: int) -> float:
        known, bands = self.known, self._link.bands
        width = min(self._arrivals.values[-1], cap) + min(bands * known.rates.max(), cap) + 1.0
        reach = width * (known.states.max() + 1 if known.ages else len(known.states))
        states = len(known.beliefs)
        return 1_000 + (cap + 1) * states * (1 + bands * reach / 20 + reach * states * width / 20_000)

    def respond(self, price: float, toll: float = 0.0) -> Response:
        work = 0.0
        while True:
            response, crowded = self._solve(price, toll)
            work += response.work
            larger = int(min(2 * self.cap, self._link.buffer))
            if not crowded or larger == self.cap or self.step_work(larger) > self._work:
                return response._replace(work=work)
            self.cap = larger

    def _solve(self, price: float, toll: float) -> tuple[Response, bool]:
        """Solve the link's MDP with its queue truncated at the present cap.

        Return the solution, and whether the cap should grow. It should if queue lengths above half of the cap account
        for more than 0.1% of the link's cost.
        """
        link, queues = self._link, np.arange(self.cap + 1).repeat(len(self.known.beliefs))
        if len(self._values) != len(queues):
            self._moves, self._sends = self._actions()
            self._values = (price + toll + link.weight) * queues**2 / (1 - link.error_rate)
        moves, sends, values, every = self._moves, self._sends, self._values, np.arange(len(queues))
        payments = price * np.arange(len(sends))[:, None] + toll * sends
        ahead, least, steps = (moves @ values).reshape(sends.shape), 0.0, 0
        while steps < 30:
            steps += 1
            picks = (payments + ahead).argmin(axis=0)
            paid = link.weight * queues + payments[picks, every]
            costs = np.column_stack([paid, picks, sends[picks, every], queues * (2 * queues > self.cap)])
            means, values = _evaluated(moves[picks * len(queues) + every], costs)
            ahead = (moves @ values).reshape(sends.shape)
            # Whatever the values are, no policy has a mean below the least of these gains.
            gains = link.weight * queues + (payments + ahead).min(axis=0) - values
            rounding = np.finfo(float).eps * (np.diff(moves.indptr).max() + 8) * np.abs(values).max()
            least = max(least, gains.min() - rounding)
            if means[0] - least <= 1e-6 * means[0] + 2 * rounding + 2 * _RESTART * np.abs(values).max():
                break
        self._values, cost = values, means[0] - price * means[1] - toll * means[2]
        worth = (ahead[0] - ahead[1]).reshape(self.cap + 1, -1)
        response = Response(least, cost, means[1], worth, steps * self.step_work(self.cap), means[2])
        return response, link.weight * means[3] > 1e-3 * cost

    def _actions(self) -> tuple[Any, Floats]:
        """Return the stacked transitions for 0, 1, ... picks, and the mean number of picks that send in each state."""
        from scipy import sparse

        known, error_rate, (counts, chances) = self.known, self._link.error_rate, self._arrivals
        queues, atoms = np.arange(self.cap + 1)[:, None], np.arange(len(known.rates))
        places = queues.repeat(len(counts)), np.minimum(queues + counts, self.cap).ravel()
        arrive = sparse.csr_array((np.tile(chances, len(queues)), places), shape=(len(queues),) * 2)
        draw = sparse.kron(sparse.eye_array(len(queues)), sparse.csr_array(known.beliefs), "csr")
        learn = sparse.kron(arrive, sparse.csr_array(known.after_pick), "csr")
        moves = [sparse.kron(arrive, sparse.csr_array(known.after_rest), "csr")]
        sends = [np.zeros(draw.shape[0])]
        needed = np.where(known.rates > 0, -(-queues // np.maximum(known.rates, 1)), 0)
        for picks in range(1, self._link.bands + 1):
            left = np.maximum(queues - picks * known.rates, 0) * len(atoms) + atoms
            moves.append(draw @ ((1 - error_rate) * learn[left.ravel()] + error_rate * learn))
            sends.append(draw @ np.minimum(needed, picks).ravel())
        return sparse.vstack(moves, "csr"), np.array(sends)


def _evaluated(moves: Any, costs: Floats) -> tuple[Floats, Floats]:
    """Return a policy's long-run mean of each column of `costs`, and the relative values of the first column."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    size = len(costs)
    equations = (sparse.eye_array(size) - (1 - _RESTART) * moves).tocsc()
    # State 0 has the value 0, so its column is free to hold the mean.
    solved = splu(sparse.hstack([sparse.csc_array(np.ones((size, 1))), equations[:, 1:]], "csc")).solve(costs)
    return solved[0], np.append(0, solved[1:, 0])
