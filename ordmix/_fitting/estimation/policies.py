"""The tuned numbers of the search. Time is by a model of the cost, so that all machines agree."""

from dataclasses import dataclass

from ordmix._fitting.estimation.screening import Heats
from ordmix._fitting.estimation.settings import SAME_OPTIMUM


@dataclass(frozen=True)
class RestartPolicy:
    """When a default search goes on after its first starts, and for how long."""

    first_hits: int  # if so many of the first starts reach the best value, no more are made
    round_size: int  # the further starts that are screened together
    heats: tuple[Heats, ...]  # their short runs
    reseeded_share: float  # those that move a cluster of the best so far; the rest take subgroups
    enough_hits: int  # the best value is established once so many starts have reached it,
    patience: int  # and so many more have not beaten it
    scatter: float  # starts whose values are this close have reached the same one
    most_starts: int
    most_seconds: float  # for all the further starts
    steps_a_start: int  # on average, for the model of the cost
    seconds_a_step: float  # what Python adds to the kernel's time
    sceptical: bool = False  # whether some hits are discounted, by `discounted_hits`


@dataclass(frozen=True)
class WidePolicy:
    """The search of the paper's model. Its rounds stop short, and the best optima are finished."""

    restarts: RestartPolicy
    n_first: int  # the starts of the first round
    tolerance: float  # at which a round's finalists stop, for each respondent,
    most_iterations: int  # or after so many
    n_finished: int  # so many distinct optima are run to the end,
    finished_within: float  # if they are this close to the best


# Set on latent classes, by benchmarks/published.py. Further starts are those that short runs
# misjudge, so each is followed nearly to its end.
USUAL = RestartPolicy(
    first_hits=4,
    round_size=20,
    heats=(Heats(iterations=400, tolerance=1e-7, n_finalists=1, within=0.005),),
    reseeded_share=1.0,
    enough_hits=4,
    patience=60,
    scatter=SAME_OPTIMUM,
    most_starts=220,
    most_seconds=10.0,
    steps_a_start=100,
    seconds_a_step=6e-4,
)

# These two were set on the tuned batteries of benchmarks/optima.py.
ON_PAIRS = WidePolicy(
    RestartPolicy(
        first_hits=6,
        round_size=40,
        heats=(
            Heats(iterations=15, tolerance=1e-7, n_finalists=11, within=0.0, n_unlike=5),
            Heats(iterations=25, tolerance=1e-7, n_finalists=5, within=0.0, n_unlike=2),
        ),
        reseeded_share=0.4,
        enough_hits=3,
        patience=40,
        scatter=0.05,
        most_starts=380,
        most_seconds=3.0,
        steps_a_start=40,
        seconds_a_step=1.5e-4,
        sceptical=True,
    ),
    n_first=60,
    tolerance=1e-7,
    most_iterations=300,
    n_finished=3,
    finished_within=1.0,
)
ON_PATTERNS = WidePolicy(
    RestartPolicy(
        first_hits=4,
        round_size=28,
        heats=(
            Heats(iterations=9, tolerance=1e-6, n_finalists=10, within=0.0),
            Heats(iterations=16, tolerance=1e-6, n_finalists=4, within=0.0),
        ),
        reseeded_share=0.15,
        enough_hits=3,
        patience=0,
        scatter=0.2,
        most_starts=148,
        most_seconds=2.0,
        steps_a_start=22,
        seconds_a_step=7e-4,
        sceptical=True,
    ),
    n_first=36,
    tolerance=2e-6,
    most_iterations=120,
    n_finished=3,
    finished_within=3.0,
)
