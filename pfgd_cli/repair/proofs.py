"""Proofs of infeasibility and unboundedness, without the dust that spoils them."""

import numpy as np

from pfgd_cli.arrays import Array
from pfgd_cli.certify.certificates import Farkas, corrected_farkas
from pfgd_cli.certify.correction import DUST
from pfgd_cli.certify.forces import priced_sides
from pfgd_cli.certify.rays import blocking_rows, corrected_ray
from pfgd_cli.repair.rows import ROUNDS
from pfgd_cli.standard.form import Point, StandardForm

SPOILING = 1e6  # times what the rows ask for: a bound that gives so much stands for none


def cleaned_farkas(form: StandardForm, point: Point) -> Point | None:
    """The point's prices as a proof of infeasibility; None if they are none."""
    y = priced_sides(form, point.y)[0]
    for _ in range(ROUNDS):
        if proof := corrected_farkas(form, y, point.normals):
            return Point(point.x, proof.y, proof.normals)
        found = Farkas(form, y, point.normals)
        given = abs(found.given(DUST))
        asked = form.row_dot(abs(y), abs(found.sides))
        spoiling = np.isinf(given) if form.comm.any(np.isinf(given)) else given > SPOILING * asked
        blamed = (form.row_sizes(1.0 * spoiling) > 0) & (y != 0)
        if not form.comm.any(blamed):
            break
        y = np.where(blamed, 0.0, y)
    return None


def cleaned_ray(form: StandardForm, ray: Array) -> Array | None:
    for _ in range(ROUNDS):
        if (proof := corrected_ray(form, ray)) is not None:
            return proof
        dust = (form.matrix.abs_tdot(1.0 * blocking_rows(form, ray, DUST)) > 0) & (ray != 0)
        if not form.comm.any(dust):
            break
        ray = np.where(dust, 0.0, ray)
    return None
