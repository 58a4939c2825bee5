"""How long a user waits: whole processes, beside one that only imports Gymnasium. Run it on an idle machine."""

import statistics
import tempfile

from timing import in_new_process, outcome, row, start_table

IMPORTS = "from wireless_sched_env import *; from wireless_sched_baselines import *; import numpy as np\n"
UNLIKE_LINKS = """
rng = np.random.default_rng(0)
rates = [[0, *rng.choice(range(1, 9), 3, replace=False).tolist()] for _ in range(100)]
channels = [Categorical(dict(zip(row, rng.dirichlet(np.ones(4))))) for row in rates]
Scenario([Poisson(rate) for rate in rng.uniform(0.005, 0.05, 100)], channels).load
"""
MILLION_LINKS = "Scenario.on_off(*np.random.default_rng(0).random((2, 10**6)) * [[1e-6], [1]]).load"
OVERLOAD = "evaluate('max-weight', get_scenario('Symmetric', load=1.5), slots=1e11)"
THREE_LINKS = {name: {"n_links": 3} for name in ("Symmetric", "Heterogeneous", "Residual", "NearFar")}
THREE_LINKS |= {"Asymmetric": {}, "MultiRate": {}}


def command(line: str) -> list[str]:
    return ["-m", "wireless_sched_env.cli", *line.split()]


def code(text: str) -> list[str]:
    return ["-c", IMPORTS + text]


def measured(arguments: list[str], rounds: int = 3) -> tuple[float, float]:
    runs = []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as folder:
            runs.append(in_new_process(*arguments, cwd=folder))
    return statistics.median(run[0] for run in runs), max(run[1] for run in runs)


def main() -> None:
    start_table("work", "seconds", "peak MB", "ratio to `import gymnasium`", "target (s)", "")
    peer = measured(["-c", "import gymnasium"], 7)[0]

    def report(work: str, figures: tuple[float, float], target: float | None) -> None:
        verdict = [f"{target:g}", outcome(figures[0] <= target)] if target else ["", ""]
        row(work, f"{figures[0]:.2f}", f"{figures[1]:.0f}", f"{figures[0] / peer:.1f}", *verdict)

    def optimum(name: str, **options: float) -> tuple[float, float]:
        return measured(code(f"solve_optimal(get_scenario({name!r}, **{options}))"))

    report("`wireless-sched --help`", measured(command("--help"), 7), 0.5)
    report("`wireless-sched compare Symmetric`", measured(command("compare Symmetric"), 5), 3)
    report("`wireless-sched paper`", measured(command("paper"), 1), 60)
    report("the slowest 3-link named optimum", max(optimum(name, **THREE_LINKS[name]) for name in THREE_LINKS), 10)
    report("FourLink's optimum at load 0.8", optimum("FourLink", load=0.8), 120)
    report("the load of 100 unlike multi-rate links", measured(code(UNLIKE_LINKS)), 10)
    report("the load of 10^6 ON/OFF links", measured(code(MILLION_LINKS)), 2)
    report("10^11 slots asked for at load 1.5", measured(code(OVERLOAD), 1), None)


if __name__ == "__main__":
    main()
