"""Named models. Their species take the names that the case gives, in its order."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class NamedModel:
    """Reactions written in `species`, and default parameters.

    `analysed` is the form that Garvie and Trenchea's two schemes use: the same for densities that are not
    negative, with moduli that keep a negative one from running away.
    """

    species: Sequence[str]
    reactions: Sequence[str]
    parameters: Mapping[str, float | str] = field(default_factory=dict)
    analysed: Sequence[str] | None = None


def _predator_and_prey(response: str, gain: str, loss: str, parameters: Mapping[str, float]) -> NamedModel:
    def reactions(u: str) -> list[str]:
        h = response.format(u=u)
        return [f"u*(1 - {u}) - v*{h}", f"({gain}*{h} - {loss})*v"]

    return NamedModel("uv", reactions("u"), parameters, reactions("abs(u)"))


def _competition(count: int) -> NamedModel:
    """Species i has the growth rate `ri` (default `r`) and the harvest `mui` (default `mu`)."""
    numbers = range(1, count + 1)
    species = [f"u{i}" for i in numbers]
    reactions = [f"r{i}*u{i}*(1 - mu{i} - ({' + '.join(species)})/K)" for i in numbers]
    each = {f"{name}{i}": name for name in ("r", "mu") for i in numbers}
    return NamedModel(species, reactions, {"r": 1, "K": 1, "mu": 0} | each)


_RATIO = "u*v/(u + v)"

# Each entry takes the number of species in the case.
CATALOGUE: dict[str, Callable[[int], NamedModel]] = {
    "rosenzweig-macarthur": lambda _: _predator_and_prey(
        "u/(alpha + {u})", "beta", "gamma", {"alpha": 0.4, "beta": 2, "gamma": 0.6}
    ),
    "ivlev": lambda _: _predator_and_prey(
        "(1 - exp(-gamma*{u}))", "alpha*beta", "beta", {"alpha": 1.5, "beta": 1, "gamma": 5}
    ),
    "competition": _competition,
    "lotka-volterra": lambda _: NamedModel("uv", ["u*(a - v)", "v*(u - b)"], {"a": 1, "b": 1}),
    "m-system": lambda _: NamedModel(
        "uv",
        ["u*(gamma + mu*v*log(u/us))", "v*(k - mu*v)"],
        {"gamma": 0, "mu": 7.0922, "us": 1.55, "k": 10},
    ),
    "rock-paper-scissors": lambda _: NamedModel("uzv", ["u*(z - v)", "z*(v - u)", "v*(u - z)"]),
    "plankton": lambda _: NamedModel(
        "PZ",
        ["r*P*(1 - P/k) - k*P*Z/(Z + k*P)", "k*P*Z/(Z + k*P) - m*Z"],
        {"r": 0.5, "k": 1.15, "m": 0.6},
    ),
    "water-column": lambda _: NamedModel(
        "NP",
        ["-q*(g*N/(HN + N)*I/(HI + I) - m)*P", "(g*N/(HN + N)*I/(HI + I) - m)*P"],
        {"q": 1, "g": 1, "m": 0.25, "HN": 0.1, "HI": 0.05, "I": 1},
    ),
    "linear-exchange": lambda _: NamedModel("uv", ["-q*a*u + q*b*v", "a*u - b*v"], {"a": 1, "b": 1, "q": 1}),
    "mass-action": lambda _: NamedModel("uv", ["-q*u*v", "u*v"], {"q": 1}),
    "ratio-dependent": lambda _: NamedModel(
        "uv", [f"a*u*(1 - u) - {_RATIO}", f"c*{_RATIO} - d*v"], {"a": 0.8, "c": 0.3, "d": 0.1}
    ),
    "ratio-dependent-allee": lambda _: NamedModel(
        "uv",
        [f"a*u*(u - b)*(1 - u) - {_RATIO}", f"c*{_RATIO} - d*v"],
        {"a": 4, "b": 0.1, "c": 0.3, "d": 0.1},
    ),
}
