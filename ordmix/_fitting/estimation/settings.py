"""The options of a fit, and what a search gives back.

A mixture's likelihood has local optima, so it is maximised from many *starts*. The *objective* is
the log-likelihood less the penalty. A *hit* of a value is a start that ended there. A fit by the
full likelihood may run its first starts on the pairwise one, and go on from the best of those.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ordmix._model.parameters.mixture import Mixture
from ordmix._options import check_choice, check_number, check_seed, check_whole
from ordmix._parallel import Workers

# Two objectives this close are taken to be the same optimum.
SAME_OPTIMUM = 0.01
FIRST_STARTS = 20  # the starts that a fit makes at least, unless it is given their number
MOST_RIVALS = 9  # the local optima that are kept beside the best


@dataclass(frozen=True)
class Settings:
    """Every option that can change a result."""

    method: str  # "direct" for L-BFGS, or "em"
    n_starts: int
    penalty: float  # its strength; 0 for plain maximum likelihood
    information: str | None  # None leaves it to the fit
    maxiter: int
    tol: float
    seed: int
    likelihood: str  # "pairwise" or "full"
    more_starts: bool = False  # go on past ``n_starts`` where they are cheap and disagree

    @property
    def full(self) -> bool:
        return self.likelihood == "full"

    def as_full(self) -> "Settings":
        """Return these settings for the full likelihood, which has no EM."""
        return replace(self, likelihood="full", method="direct")

    def strength(self, n_items: int) -> float:
        """Return the penalty's multiplier. Among P items, the pairs count each P - 1 times."""
        return self.penalty * (1 if self.full else n_items - 1)


FIT_DEFAULTS: Mapping[str, Any] = {
    "method": "direct",
    "n_starts": None,
    "penalty": 1.0,
    "information": None,
    "maxiter": 2000,
    "tol": 1e-7,
    "seed": 0,
    "n_jobs": None,
    "progress": None,
}


def read_settings(options: Mapping[str, Any]) -> tuple[Settings, Workers]:
    """Check a user's options, and return those that can change a result and those that cannot.

    ``options`` has "likelihood", and any keys of FIT_DEFAULTS. If the number of starts is left
    open, the search makes FIRST_STARTS, and may go on.
    """
    chosen = {**FIT_DEFAULTS, **options}
    check_choice("method", chosen["method"], ("direct", "em"))
    check_choice("information", chosen["information"], ("opg", "observed", None))
    n_starts = chosen["n_starts"]
    settings = Settings(
        method=chosen["method"],
        n_starts=FIRST_STARTS
        if n_starts is None
        else check_whole("n_starts", n_starts, 1, 100_000),
        penalty=check_number("penalty", chosen["penalty"], zero=True),
        information=chosen["information"],
        maxiter=check_whole("maxiter", chosen["maxiter"], 1),
        tol=check_number("tol", chosen["tol"]),
        seed=check_seed(chosen["seed"]),
        likelihood=chosen["likelihood"],
        more_starts=n_starts is None,
    )
    return settings, Workers.checked(chosen["n_jobs"], chosen["progress"])


class Start(NamedTuple):
    """Where one start ended."""

    kind: str  # how it was made
    likelihood: str
    objective: float
    iterations: int
    converged: bool
    finished: bool  # False when it was dropped after a short run
    origin: int = 0  # the number, from 1, of the pairwise start that a full one goes on from
    collapsed: bool = False  # a cluster shrank onto tied measurements, where nothing is bounded


class Rival(NamedTuple):
    """Another local optimum that the search found."""

    start: int  # the place of the best start that ended there
    mixture: Mixture


class Optimum(NamedTuple):
    """The best mixture that a search found, clusters by falling share."""

    mixture: Mixture
    starts: tuple[Start, ...]
    kept: int  # the place of the best start
    rivals: tuple[Rival, ...] = ()  # the next best, in order
    enough_hits: int = 2  # with fewer, a better optimum may well have been missed

    @property
    def best(self) -> Start:
        return self.starts[self.kept]

    @property
    def n_starts(self) -> int:
        """How many starts were made. One that goes on from a pairwise start is no further one."""
        return sum(not start.origin for start in self.starts)

    @property
    def hits(self) -> int:
        """How many starts led to the kept value."""
        return self.hits_of(self.best)

    @property
    def is_established(self) -> bool:
        return self.hits >= self.enough_hits

    def hits_of(self, start: Start) -> int:
        """Return how many starts led to this one's value, those that did so by way of pairs too."""
        n_hits = 0
        for peer in self.peers(start):
            if peer.origin:  # it stands for all the pairwise starts that met where it began
                n_hits += len(self.peers(self.starts[peer.origin - 1]))
            else:
                n_hits += 1
        return n_hits

    def peers(self, start: Start) -> list[Start]:
        """Return the starts that ended at this one's value, itself included."""
        alike = (other for other in self.starts if other.likelihood == start.likelihood)
        return [other for other in alike if abs(other.objective - start.objective) < SAME_OPTIMUM]
