"""Dynamics whose answers are known exactly, plugged in as a user's own."""

from pathlib import Path


def own(name, **keys):
    """The [model] section for a class of this file."""
    return {"kind": f"own_models:{name}", "folder": str(Path(__file__).parent), **keys}


class Given:
    """The same cases in every particle."""

    variables = ()

    def __init__(self, cases):
        self.cases = cases

    def initial(self, state, parameters, random):
        return self.cases[0]

    def step(self, state, rt, parameters, random, day):
        return self.cases[day]


class LinearGaussian:
    """x ← Rt·x + N(0, noise²), from N(0, 1)."""

    variables = ("x",)

    def initial(self, state, parameters, random):
        state["x"] = random.normal(state["x"])
        return state["x"]

    def step(self, state, rt, parameters, random, day):
        state["x"] = random.normal(rt * state["x"], parameters["noise"])
        return state["x"]


class LinearGaussianInNumpy(LinearGaussian):
    numpy_generator = True
