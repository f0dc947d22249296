"""A fit as a result. docs/fitting.md describes the file."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nfsim import runner
from nfsim.experiments.fitting.estimate import Estimate
from nfsim.experiments.fitting.observations import TIME, Observations
from nfsim.experiments.fitting.parameters import values_at
from nfsim.experiments.fitting.runs import Prediction, Predictor, curve_places, readings_of
from nfsim.experiments.table_columns import free_name
from nfsim.spec import Spec, dump, override
from nfsim.store import Array, Result

Group = dict[str, Array]


def fit_result(spec: Spec, found: Estimate, predictor: Predictor) -> Result:
    """Its spec has the fitted values. It makes the runs that draw the tracks between the observations."""
    best = override(spec, values_at(predictor.free, found.best.position))
    groups = {
        **runner.embedded(spec),
        "observations": _observations(found),
        "starts": _starts(found, predictor),
    }
    if TIME in predictor.observations.along.values():
        groups["curves"] = _curves(found, predictor)
    attrs = {
        "chi2": found.chi2,
        "log_likelihood": found.log_likelihood,
        "degrees_of_freedom": len(found.misfit.errors) - found.uncertainty.reach.shape[1],
        "repeats": predictor.repeats,
        "scatter": found.scatter,
    }
    if spec.description:
        attrs["description"] = spec.description
    return Result("fit", dump(best), _parameters(found, predictor), groups, attrs)


def _parameters(found: Estimate, predictor: Predictor) -> Group:
    """Columns over `parameter`, the correlations, and then each value and chi2 as a number of its own."""
    free, position = predictor.free, found.best.position
    rates = np.array([one.rate(z) for one, z in zip(free, position, strict=True)])
    values, errors = values_at(free, position), found.errors * rates
    names = np.array(list(values), object)
    columns = {"parameter": names, "value": np.array(list(values.values())), "error": errors}
    if predictor.repeats > 1:
        simulated = np.sqrt(np.diag(found.uncertainty.of_simulation)) * rates
        columns["simulation_error"] = np.where(np.isfinite(errors), simulated, np.nan)
    columns |= {
        "lower": np.array([one.lower for one in free]),
        "upper": np.array([one.upper for one in free]),
    }
    arrays = {name: Array(("parameter",), column) for name, column in columns.items()}
    deviations = np.where(np.isinf(errors), np.nan, found.uncertainty.errors)
    correlation = found.uncertainty.covariance / np.outer(deviations, deviations)
    arrays["other_parameter"] = Array(("other_parameter",), names)
    arrays["correlation"] = Array(("parameter", "other_parameter"), np.clip(correlation, -1, 1))
    arrays["chi2"] = Array((), np.array(found.chi2))
    arrays["log_likelihood"] = Array((), np.array(found.log_likelihood))
    for (name, value), error in zip(values.items(), errors, strict=True):
        arrays.setdefault(name, Array((), np.array(value), {"role": "parameter", "error": float(error)}))
    return arrays


def _over_rows(columns: Mapping[str, np.ndarray]) -> Group:
    return {name: Array(("row",), values) for name, values in columns.items()}


def _settings(observations: Observations, numbers: np.ndarray) -> dict[str, np.ndarray]:
    """`params.NAME` for the conditions with these numbers."""
    columns = {}
    for name, example in observations.conditions[0].settings.items():
        values = [condition.settings[name] for condition in observations.conditions]
        columns[f"params.{name}"] = np.array(values, object if isinstance(example, str) else float)[numbers]
    return columns


def _observations(found: Estimate) -> Group:
    observations, best = found.misfit.observations, found.best
    columns = {"observable": observations.names, **_settings(observations, observations.condition_numbers)}
    alongs = sorted(set(observations.along.values()) - {""})
    for along in alongs:
        has_it = np.isin(
            observations.names, [name for name, own in observations.along.items() if own == along]
        )
        columns[along] = np.where(has_it, observations.places, np.nan)
    errors = observations.errors.copy()
    for name, scatter in found.scatter.items():
        errors[observations.columns[name]] = scatter
    columns |= {"observed": observations.values, "error": errors, "model": best.mean}
    if len(best.runs) > 1:
        columns["model_error"] = np.linalg.norm(best.sampling_error, axis=0)
    columns["residual"] = (observations.values - best.mean) / errors
    for label, cells in observations.labels.items():
        columns[free_name(label, [*columns, "row", "params", "model_error"])] = cells[observations.rows]
    return _over_rows(columns) | {
        along: Array(("row",), columns[along], {"role": "place"}) for along in alongs
    }


def _starts(found: Estimate, predictor: Predictor) -> Group:
    """Where each search ended, best first, and by how much it is worse than the fit."""
    misfit = found.misfit
    ends = sorted(found.ends, key=lambda end: misfit.chi2(end.best))
    places = [values_at(predictor.free, end.best.position) for end in ends]
    columns = {
        f"params.{one.name}": np.array([place[one.name] for place in places]) for one in predictor.free
    }
    excess = np.array([misfit.chi2(end.best) for end in ends]) - misfit.chi2(found.best)
    return _over_rows(columns | {"excess_chi2": np.maximum(excess, 0)})


def _curves(found: Estimate, predictor: Predictor) -> Group:
    observations, position = predictor.observations, found.best.position
    (results,) = replace(predictor, purpose="curve").results([position])
    parts = []
    for number, (condition, runs) in enumerate(zip(observations.conditions, results, strict=True)):
        times = [curve_places(one) for one in condition.observables]
        lengths = [len(own) for own in times]
        means = np.split(
            Prediction(position, readings_of(runs, sum(lengths)), "").mean, np.cumsum(lengths)[:-1]
        )
        for one, t, mean in zip(condition.observables, times, means, strict=True):
            if one.along == TIME:
                parts.append((np.full(len(t), one.name, object), np.full(len(t), number), t, mean))
    names, numbers, t, model = map(np.concatenate, zip(*parts, strict=True))
    return _over_rows({"observable": names, **_settings(observations, numbers), "t": t, "model": model})
