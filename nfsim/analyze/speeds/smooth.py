"""The stationary and travelling waves of a model with smooth rates, with no input that changes in time."""

from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.smooth_waves import (
    free_smooth_system,
    search_notes,
    smooth_table,
    smooth_waves,
    unresolved_warnings,
)
from nfsim.analyze.speeds import Speeds
from nfsim.model import Model
from nfsim.theory.autonomous import changing_inputs, dropped_notes


def list_smooth_waves(model: Model, options: Speeds) -> Findings:
    system, search = free_smooth_system(model, options), options.search()
    found = smooth_waves(system, search)
    table = smooth_table(system, found.waves, options, found.mirrors)
    notes = [*dropped_notes(changing_inputs(model)), *search_notes(system, found), *table.notes]
    attrs = {"range": list(search.window)} if search.window else {}
    return Findings(
        table.rows,
        notes,
        table.profiles,
        attrs=attrs | dict(table.attrs),
        warnings=[*unresolved_warnings(system, found), *table.warnings],
    )
