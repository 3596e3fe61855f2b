from benchmarks.applications import fields as application_fields
from benchmarks.applications import imaging, mechanics
from benchmarks.applications.catalogue import by_name
from benchmarks.grids import clouds, fields, images

ALL = by_name(
    application_fields.bratu,
    application_fields.porous_medium,
    application_fields.minimal_surface,
    fields.plate,
    mechanics.composite,
    mechanics.cloth,
    application_fields.obstacle,
    application_fields.plastic_torsion,
    mechanics.contact,
    images.registration,
    images.inpainting,
    imaging.aquifer,
    imaging.tomography,
    fields.trajectory,
    fields.electrolyte,
    fields.periodic_cell,
    fields.masked_bracket,
    clouds.finite_elements,
    clouds.bent_crystal,
    mechanics.alloy,
)
