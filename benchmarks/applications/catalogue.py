from collections.abc import Callable

from benchmarks.applications import fields, fitting, imaging, mechanics
from benchmarks.applications.problem import Problem


def by_name(*makers: Callable[[], Problem]) -> dict[str, Callable[..., Problem]]:
    return {maker.__name__: maker for maker in makers}


FREE = by_name(
    fields.bratu,
    fields.minimal_surface,
    fields.porous_medium,
    fields.graded_mesh,
    fields.phase_field,
    mechanics.cloth,
    mechanics.composite,
    mechanics.cluster,
    mechanics.alloy,
    imaging.denoising,
    imaging.deblurring,
    imaging.tomography,
    imaging.phase_retrieval,
    imaging.aquifer,
    fitting.digit_pairs,
    fitting.raw_measurements,
    fitting.network,
    fitting.ratings,
)
BOUNDED = by_name(
    fields.obstacle,
    fields.plastic_torsion,
    fields.journal_bearing,
    fields.heat_control,
    mechanics.contact,
    imaging.nonnegative_deblurring,
    imaging.emission,
    fitting.nonnegative_factors,
)
ALL = FREE | BOUNDED
