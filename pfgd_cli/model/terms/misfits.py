"""The misfits of regression, each made into a term that the methods know."""

from typing import Any, ClassVar

import numpy as np

from pfgd_cli.kernels.elementwise import times
from pfgd_cli.model.errors import Key
from pfgd_cli.model.terms.base import Term, Values, require
from pfgd_cli.model.terms.exponential import Exp, Softplus
from pfgd_cli.model.terms.piecewise import Hinge
from pfgd_cli.model.values import Label, vector
from pfgd_cli.support.arrays import Array


class Misfit:
    """What a user may write under `misfit` alone."""

    type: ClassVar[str]
    parameters: ClassVar[dict[str, float]] = {"weight": 1.0}
    of_activity: ClassVar[bool] = True  # whether its term is one of A x, and not of A x − b

    @classmethod
    def read(cls, node: dict[str, Any], targets: Array, key: Key, label: Label) -> Term:
        given = {
            name: vector(node.get(name, default), len(targets), (*key, name), label, "row")
            for name, default in cls.parameters.items()
        }
        require(given["weight"] >= 0, "must not be negative", (*key, "weight"), label)
        return cls.term(given, targets, key, label)

    @classmethod
    def term(cls, given: dict[str, Array], targets: Array, key: Key, label: Label) -> Term:
        raise NotImplementedError


class Logistic(Misfit):
    type = "logistic"

    @classmethod
    def term(cls, given: dict[str, Array], targets: Array, key: Key, label: Label) -> Term:
        require((targets >= 0) & (targets <= 1), "logistic needs targets from 0 to 1", key, label)
        # softplus(a) − b a = softplus(−a) + (1 − b) a. With the nearer of the two, nothing cancels where b is 0 or 1.
        likely = targets > 0.5
        return TiltedSoftplus(weight=given["weight"], rate=np.where(likely, -1.0, 1.0), tilt=likely - targets)


class Poisson(Misfit):
    type = "poisson"

    @classmethod
    def term(cls, given: dict[str, Array], targets: Array, key: Key, label: Label) -> Term:
        require(targets >= 0, "poisson needs targets that are not negative", key, label)
        # exp(a) − b a = b (exp(a − log b) − a), whose centre tells the methods where to start.
        counted = targets > 0
        size = np.where(counted, targets, 1.0)
        return TiltedExp(weight=given["weight"] * size, center=np.log(size), tilt=-1.0 * counted)


class Quantile(Misfit):
    type = "quantile"
    parameters = {"weight": 1.0, "level": 0.5}
    of_activity = False

    @classmethod
    def term(cls, given: dict[str, Array], targets: Array, key: Key, label: Label) -> Term:
        level = given["level"]
        require((level >= 0) & (level <= 1), "must be from 0 to 1", (*key, "level"), label)
        return Pinball(weight=given["weight"], above=1 - level, below=level)


class Pinball(Hinge):
    type = "quantile"


class _Tilted(Term):
    """A smooth term plus weight · tilt · x."""

    parameters = {"weight": 1.0, "center": 0.0, "rate": 1.0, "tilt": 0.0}
    tilt: Array

    def value(self, x: Array) -> Array:
        return super().value(x) + self.first_slope() * x

    def first_slope(self) -> Values:
        return self.weight * self.tilt


class TiltedSoftplus(_Tilted, Softplus):
    type = "logistic"

    def level(self) -> Values:
        share = abs(self.tilt)
        with np.errstate(divide="ignore"):
            return -self.weight * (times(share, np.log(share)) + (1 - share) * np.log1p(-share))


class TiltedExp(_Tilted, Exp):
    type = "poisson"

    def level(self) -> Values:
        """The value at a perfect fit, which with large counts would hide the deviance from the gap."""
        return self.first_slope() * (self.center - 1)
