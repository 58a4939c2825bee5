"""The Gymnasium environment."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from .. import checks
from ..checks import Flags
from ..engine import COUNTS, THROUGHPUT_WINDOW, bad_action
from ..lyapunov import Lyapunov
from ..scenarios.families.family import Family
from ..scenarios.named import ScenarioLike
from .drawing.screen import Screen
from .episodes import OPTIONS, Episodes
from .fixed_settings import FixedSettings
from .reseeding import redraw
from .settings import OWN_ENV, RENDER_MODES, Settings, env_keywords
from .specs import SpecAttribute
from .time_limit import SlotLimit

_BACKLOG, _SERVED, _DROPPED, _OVERRIDDEN, _SLOT_ENDED, _EXPIRED, _FAILED = range(len(COUNTS))
_FLAGS = np.array(False), np.array(True)  # Arrays with no axes, as Gymnasium would batch NumPy's own as objects.


class SchedulingEnv(FixedSettings, gymnasium.Env[Any, Any]):
    """N links, each with a queue and a random channel. In each slot, pick those that may send.

    A picked link sends min(Q, S) packets, oldest first. Then the slot's new packets arrive.

    - Observation: float32 `[Q_1..Q_N, S_1..S_N]`, then N more values for each of `features`.
    - Action: `Discrete(N)`, one pick. Every action is legal, and one with Q = 0 or S = 0 wastes the pick. Where several
      links send in a slot, it takes several steps: Q is what the earlier picks leave, S is that of the band in turn,
      and S is 0 for a link that has been picked or is blocked. Under a power budget, action N sends nothing.
    - Reward: minus the slot's cost, with its last pick. Without weights and deadlines that is the total backlog.
    - Start: empty queues, or `reset(options={"queues": [...]})`. A family's env draws a system, or takes the option
      "scenario".
    - End: never by itself. The registered ids truncate at 1,000 slots.
    - Info, on reset and on step: `action_mask`, `backlog`, `served`, `dropped` and `overridden`. Beyond the paper's
      model, also `slot_ended`, `expired` and `failed`, and under a budget `power`, which libraries of constrained RL
      find as `cost` too.

    Args:
        scenario: A Scenario, or its name, dict or file, or a Family or its name.
        action: "link", or "scores" for a whole slot in each step. That action is a Box with a score for each link on
            each band, and the observation has a block of S for each band.
        reward: "cost", "cost-after-service", "backlog", "backlog-after-service", "log-backlog", "throughput",
            "drift", "pooled-drift", "grouped-drift", or a function from `wireless_sched_env.lyapunov`.
        features: Any of "head_of_line", "throughput", "expiring", "start_queue", "picks_left", "seen_arrival_rate",
            "seen_mean_rate", "report_age", "expected_rate", "debt", "phase", "arrival_rate", "mean_rate", "p_off",
            "weight", "error_rate" and "deadline".
        guard_slack: Allow only links that can send, and whose score under max-weight is within this of the largest.
            Any other pick is replaced by max-weight's.
        throughput_window: The feature "throughput" is an exponential average with 1 over this as its weight.
        render_mode: "rgb_array", "human" or "ansi".
        preset: "learning" suits a library's default settings. Observations are log(1 + x), the reward is centred
            and of unit scale, and a useless pick is replaced by max-weight's. "evaluation" is the same with the
            reward left as it is, for an env whose returns are compared, such as that of SB3's `EvalCallback`.
        observation: "flat", or "links" for a Dict of `links` (N x features, Q and S first), `present` (N) and on a
            graph `conflicts` (N x N).
        max_links: Pad each system to so many links, with ones that never send. By default a family's own.
        seen_window: Make "seen_arrival_rate" and "seen_mean_rate" forget, over about so many slots. By default they
            are means over the whole episode.
        **options: The scenario's own keywords, such as `load`, `n_links`, `buffer` and `senders`, and `split`.

    Example:
        >>> env = gymnasium.make("WirelessSched/TwoLink-v0", features=["head_of_line"])
        >>> env.reset(seed=0)[0].shape
        (6,)
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 10}  # noqa: RUF012 - as Gymnasium declares it
    spec: Any = SpecAttribute()
    _follows_packets = False  # even where no feature needs it

    def __init__(
        self,
        scenario: ScenarioLike | Family | None = None,
        *,
        action: str = "link",
        reward: str | Lyapunov = "cost",
        features: Sequence[str] = (),
        guard_slack: float | None = None,
        throughput_window: float = THROUGHPUT_WINDOW,
        render_mode: str | None = None,
        preset: str | None = None,
        observation: str = "flat",
        max_links: int | None = None,
        seen_window: float | None = None,
        **options: Any,
    ) -> None:
        settings = self._settings = Settings.checked(scenario, env_keywords(locals()) | options)
        # Vector wrappers write their autoreset mode into this dict, which must not reach other envs.
        self.metadata = dict(self.metadata)
        self.observation_space = settings.observation_space()
        self.action_space = settings.action_space()
        if not type(self).__module__.startswith(("wireless_sched_env.", "wireless_sched_baselines.")):
            setattr(self.action_space, OWN_ENV, type(self).__qualname__)
        self._simulator = settings.simulator(1, tracked=self._follows_packets)
        self._n_actions = self._simulator.view.n_actions
        self._episodes = Episodes(settings, 1)
        self._flat, self._budgeted = settings.observation == "flat", settings.system.power_budget is not None
        self._begun = False
        self._limits: list[SlotLimit] = []
        self._screen = Screen(self._episodes, self.render_mode, self.metadata["render_fps"])

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._begun:
            raise ResetNeeded("call reset() before step().")
        simulator = self._simulator
        if self._settings.action != "link":
            simulator.take(np.asarray(action)[None])
        elif type(action) is int and 0 <= action < self._n_actions:
            simulator.view.actions[0] = action
        else:
            simulator.view.actions[0] = self._checked_link(action)
        obs, info = simulator.step(), self._report()
        for limit in self._limits:
            limit.note_step(info["slot_ended"])
        return obs[0] if self._flat else self._by_link(obs), simulator.view.rewards.item(), False, False, info

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        checks.keywords("reset's options", options or {}, OPTIONS)
        seed = None if seed is None else checks.integer("seed", seed)
        super().reset(seed=seed)
        if seed is not None or not self._begun:
            self._simulator.seed(0, int(self.np_random.integers(2**63)) if seed is None else seed)
        self._episodes.begin(self._simulator, [0], options or {})
        self._find_limits()
        self._begun = True
        obs = self._simulator.observe()
        return obs[0] if self._flat else self._by_link(obs), self._report()

    @property
    def np_random(self) -> np.random.Generator:
        """The random generator. Assigning one reseeds all future draws, in this episode and in later ones."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        redraw(self._episodes.systems, generator, self._simulator if self._begun else None)
        self._np_random, self._np_random_seed = generator, -1

    def action_masks(self) -> Flags:
        """Return a boolean mask of the links that can send now, in the form that MaskablePPO reads."""
        if not self._begun:
            raise ResetNeeded("call reset() before action_masks().")
        return self._simulator.view.masks[0].astype(np.bool_)

    def render(self) -> Any:
        if not self._begun:
            raise ResetNeeded("call reset() before render().")
        return self._screen.render(self._simulator, 0)

    def close(self) -> None:
        self._screen.close()

    def _by_link(self, flat: Any) -> dict[str, Any]:
        return {key: batch[0] for key, batch in self._episodes.shown(flat).items()}

    def _find_limits(self) -> None:
        if not self._settings.system.one_link:
            self._limits = SlotLimit.around(self) or self._limits  # `unwrapped.reset()` passes by none.

    def _checked_link(self, action: Any) -> int:
        try:
            link = operator.index(action)
        except TypeError:
            if not (isinstance(action, np.ndarray) and action.size == 1 and action.dtype.kind in "iu"):
                raise bad_action(action, self._n_actions) from None
            link = action.item()
        if not 0 <= link < self._n_actions:
            raise bad_action(action, self._n_actions)
        return link

    def _report(self) -> dict[str, Any]:
        view = self._simulator.view
        counts = view.counts.ravel()  # The values stay NumPy scalars, as TorchRL reads each one's dtype.
        if self._settings.render_mode:
            self._screen.record(self._simulator)
        info = {
            "action_mask": view.masks[0].copy(),
            "backlog": counts[_BACKLOG],
            "served": counts[_SERVED],
            "dropped": counts[_DROPPED],
            "overridden": _FLAGS[counts[_OVERRIDDEN]].copy(),
        }
        if len(counts) > _SLOT_ENDED:
            info["slot_ended"] = _FLAGS[counts[_SLOT_ENDED]].copy()
            info["expired"], info["failed"] = counts[_EXPIRED], counts[_FAILED]
        if self._budgeted:
            info["power"] = info["cost"] = self._simulator.powers()[0]
        return info
