"""Cases with a parameter in every place where one may stand. All their parameters that are numbers are varied."""

from support import POINT, SPACES, grid, make

LINE, SQUARE = grid(8, 2), grid([4, 3], 2)
_GROWTH = {"diffusion": 0.05, "reaction": "u*(1 - u)", "initial": "0.2 + 0.1*cos(2*x)"}


def _one(parameters, mesh=LINE, sections=None, **keys):
    return make({"u": _GROWTH | keys}, mesh, 2, parameters=parameters, **(sections or {}))


def _pair(mesh):
    species = {
        "u": {"diffusion": "D", "reaction": "r*u*(1 - u/K) - u*v/(1 + u)", "initial": "a*(1 + cos(x)/2)"},
        "v": {"diffusion": 0.1, "reaction": "v*(u^a - 0.3)", "source": "r*exp(-a*x)*sin(t)^2", "initial": 0.4},
    }
    return make(species, mesh, 2, parameters={"r": 0.8, "a": 0.6, "D": 0.03, "K": "2*r + D"})


def _events(mesh):
    events = [
        {"at": "start", "set": {"u": "u*(1 - cull) + 0.01*mean(u)*t"}},
        {"every": "period", "set": {"u": "u + cull/20"}},
        {"when": "mean(u) > limit + t/100", "set": {"u": "u^2/limit*cull"}},
    ]
    return _one({"start": 0.3, "period": 0.85, "cull": 0.4, "limit": 0.3}, mesh, {"events": events})


CASES = {
    "reactions": _pair(LINE),
    "reactions at a point": _pair(POINT),
    "transport": _one(
        {"D": 0.1, "slope": 0.5, "speed": 0.3}, SQUARE, diffusion="D*(1 + slope*x)", velocity=["speed", "slope*y/5"]
    ),
    "transport in time": _one({"a": 0.3}, grid(4, 2), diffusion="(1 + a*x*t)/50", velocity=["a*cos(t)"]),
    "boundaries": _one(
        {"held": 0.3, "rate": 0.5, "outside": 0.7},
        boundary={"left": {"value": "held"}, "right": {"robin": {"rate": "rate", "value": "outside"}}},
    ),
    "boundaries in time": _one(
        {"wave": 1.5, "inflow": 0.05},
        boundary={"left": {"value": "0.3 + 0.1*sin(wave*t)"}, "right": {"flux": "inflow*(1 + t)"}},
    ),
    "integrals": _one(
        {"c": 0.7, "a": 0.8, "width": 0.6, "bump": "exp(-(distance(a, 1)/width)^2)"},
        SQUARE,
        reaction="u*(bump/mean(bump) - c*mean(u^2*exp(a*u)))",
        initial="c*bump/total(bump)",
    ),
    "projected": _one({"a": 0.8}, sections={"changes": {"space.initial": "project"}}, initial="exp(-a*x^2)"),
    "fractional": _one({"D": 0.1}, diffusion={"coefficient": "D", "order": 1.5}),
    "events": _events(LINE),
    "events at a point": _events(POINT),
    "porous": _one(
        {"D": 0.2, "K": 1.2}, diffusion="D*u/K", reaction="u*(1 - u/K)", boundary={"left": {"value": "K/4"}}
    ),
    "taxis": make(
        {
            "u": _GROWTH | {"taxis": {"v": "pull", "food": 0.1}, "cross_diffusion": {"v": "pull*u/10"}},
            "v": {"motility": "m*(1 + u*x)", "reaction": "u - v", "initial": "0.3 + y/10"},
        },
        SQUARE,
        2,
        parameters={"pull": 0.1, "m": 0.05, "a": 0.5, "food": "sin(a*x)"},
    ),
    "kernels": _one(
        {"reach": 0.5, "r": 0.8},
        sections={"kernels": {"seeds": {"laplace": "reach"}}},
        reaction="r*seeds(u^2/(r + u))*(1 - u)",
        initial="seeds(exp(-r*x))",
    ),
    "thresholds": _one({"c": 0.42, "h": 0.3}, reaction="u*(1 - u) - h*u*(u > c)"),
    "events and a switch at once": _one(
        {"a": 0.6, "b": 0.5},
        POINT,
        {"events": [{"when": "t > a and u > 0.1", "set": {"u": "u + b"}}, {"when": "u > 0.75", "set": {"u": "u*b"}}]},
        reaction="u*(1 - u) - b*u*(t > a)",
    ),
    "a switch in time": _one({"start": 0.7, "h": 0.3}, POINT, reaction="u*(1 - u) - h*u*(t > start)"),
}


def on(space, case):
    return case.replace({f"space.{key}": value for key, value in SPACES[space].items()})


def numbers(case):
    return {name: float(value) for name, value in case.spec.parameters.items() if not isinstance(value, str)}
