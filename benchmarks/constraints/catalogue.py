from collections.abc import Callable

from benchmarks.constraints import fields, fitting, many_rows, topology
from benchmarks.constraints.problem import Problem


def by_name(*makers: Callable[[], Problem]) -> dict[str, Callable[..., Problem]]:
    return {maker.__name__: maker for maker in makers}


FEW = by_name(
    fields.phase_field,
    fields.inflated_film,
    fields.drop,
    fields.condensate,
    fields.fourth_mode,
    fields.hanging_chain,
    fields.vesicle,
    fields.denoising,
    fitting.moments,
    fitting.portfolio,
    fitting.support_vectors,
    fitting.dose_limits,
    fitting.classifier,
    topology.beam,
    topology.heat_sink,
    topology.projected_volume,
    topology.least_volume,
)
MANY = by_name(
    many_rows.spins,
    many_rows.rigid_links,
    many_rows.obstacles,
    many_rows.state_limit,
    many_rows.transport_plan,
    many_rows.sand_pile,
)
ALL = FEW | MANY
