"""Networks with a delay on each edge, against closed forms and an independent method of steps."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from scipy.special import erf

import nfsim
from nfsim.engine import CompiledFlow, Simulation
from nfsim.engine.plan import edge_delays
from nfsim.model import build
from nfsim.runner import simulate
from nfsim.spec import load

NODES = 8
#: Every delay and every edge of an input is a whole number of these, which fits no step that the tests take.
TICK = 1 / 997
END = 3.0
ONSET, DURATION = 613 * TICK, 291 * TICK


@dataclass(frozen=True)
class Case:
    """u' = -u + conv(net, tanh(u)) + flash + kick, from a past that is `before` times the first state."""

    #: The range of the delays, in ticks.
    shortest: int = 0
    longest: int = 900
    flash: float = 0.0
    kick: float = 0.0
    before: float = 1.0

    def arrays(self):
        random = np.random.default_rng(3)
        weights, first = random.normal(0, 0.5, (NODES, NODES)), random.normal(0, 1, NODES)
        ticks = random.integers(self.shortest, self.longest + 1, (NODES, NODES))
        ticks[0, 1] = self.shortest
        return weights, ticks, first

    def spec(self, **time):
        weights, ticks, first = self.arrays()
        inputs = {
            "light": {
                "profile": f"{self.flash} * first(node)",
                "flash": {"times": [ONSET], "duration": DURATION},
            },
            "kick": {"profile": f"{self.kick} * (node < 2)", "impulse": {"times": [ONSET]}},
        }
        inputs = {name: one for name, one in inputs.items() if (self.flash if name == "light" else self.kick)}
        return {
            "params": {"g": 1},
            "domain": {"node": {"count": NODES}},
            "data": {
                "W": {"array": weights.tolist()},
                "D": {"array": (ticks * TICK).tolist()},
                "first": {"array": first.tolist()},
            },
            "kernels": {"net": {"weight": "g * W(node_to, node_from)", "delay": "D(node_to, node_from)"}},
            "inputs": inputs,
            "equations": {"u'": " + ".join(["-u", "conv(net, tanh(u))", *inputs])},
            "initial": {
                "u": "first(node)" + ("" if self.before == 1 else f" * where(t < 0, {self.before}, 1)")
            },
            "time": {"end": END, "save_every": 23 * TICK, **time},
        }


@cache
def solution(case):
    """u after each tick, by the method of steps. Every breaking point lies on a tick."""
    weights, ticks, first = case.arrays()
    steps, onset, offset = (round(t / TICK) for t in (END, ONSET, ONSET + DURATION))
    # u at the start, the middle and the end of each step, the past included.
    kept = np.empty((case.longest + steps, 3, NODES))
    kept[: case.longest] = case.before * first
    delayed, instant = weights * (ticks > 0), weights * (ticks == 0)
    u, h, states = first, TICK, []
    for step in range(steps):
        u = u + case.kick * (np.arange(NODES) < 2) * (step == onset)
        states.append(u)
        read = kept[case.longest + step - np.maximum(ticks, 1), :, np.arange(NODES)]
        drive = np.einsum("ij,ijs->si", delayed, np.tanh(read)) + case.flash * first * (
            onset <= step < offset
        )

        def rate(v, stage, drive=drive):
            return -v + instant @ np.tanh(v) + drive[stage]

        k1 = rate(u, 0)
        k2 = rate(u + h / 2 * k1, 1)
        k3 = rate(u + h / 2 * k2, 1)
        k4 = rate(u + h * k3, 2)
        new = u + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        kept[case.longest + step], u = (u, (u + new) / 2 + h / 8 * (k1 - k4), new), new
    return np.array([*states, u])


def error(run, case):
    """The greatest in any frame."""
    return np.abs(run.frames["u"] - solution(case)[np.round(run.t / TICK).astype(int)]).max()


def forced(weights, delays, **time):
    """A network that is driven so that u = cos(3 t + node) at all times, the past included."""
    phases = np.exp(1j * np.arange(len(weights)))
    drive = (1 + 3j) * phases - (weights * np.exp(-3j * delays)) @ phases
    arrays = {"W": weights, "D": delays, "A": np.abs(drive), "P": np.angle(drive)}
    return {
        "domain": {"node": {"count": len(weights)}},
        "data": {name: {"array": values.tolist()} for name, values in arrays.items()},
        "kernels": {"net": {"weight": "W(node_to, node_from)", "delay": "D(node_to, node_from)"}},
        "equations": {"u'": "-u + conv(net, u) + A(node) * cos(3 * t + P(node))"},
        "initial": {"u": "cos(3 * t + node)"},
        "track": {"heard": "at(conv(net, u), 0)"},
        "time": {"end": 4, "save_every": 0.0371, **time},
    }


def forced_error(run):
    return np.abs(run.frames["u"] - np.cos(3 * run.t[:, None] + np.arange(run.frames["u"].shape[1]))).max()


def random_edges(longest):
    """64 edges, of which two have no delay."""
    random = np.random.default_rng(0)
    weights, delays = random.normal(0, 0.3, (NODES, NODES)), longest * random.random((NODES, NODES))
    delays[0, :2] = 0
    return weights, delays


def order(errors):
    """From errors at steps that halve."""
    return np.log2(errors[0] / errors[-1]) / (len(errors) - 1)


@pytest.mark.parametrize("longest", [1, 0.1, 0.01, 1e-5])
def test_order_four_with_delays_that_fit_no_step_or_are_shorter(integrate, longest):
    errors = [forced_error(integrate(forced(*random_edges(longest), dt=dt))) for dt in (0.1, 0.05, 0.025)]
    assert order(errors) > 3.8 and errors[-1] < 2e-7


def test_order_four_through_stretches_with_steps_of_their_own(integrate):
    errors = []
    for dt in (0.05, 0.025, 0.0125):
        spec = forced(*random_edges(0.5), dt=dt)
        spec["inputs"] = {"light": {"profile": "1", "flash": {"period": 0.7137, "duration": 0.0313}}}
        spec["equations"]["lit'"] = "light"
        errors.append(forced_error(integrate(spec)))
    assert order(errors) > 3.7 and errors[-1] < 1e-8


@pytest.mark.parametrize("delay", [0.001, 0.02, 0.05, 0.09])
def test_strong_edges_shorter_than_a_step_are_stable(integrate, delay):
    weights, delays = random_edges(0.01)
    run = integrate(forced(0.01 * weights - 10 * np.eye(NODES), delay * (1 + delays), dt=0.1, end=40))
    assert forced_error(run) < 2e-3


@pytest.mark.parametrize("case", [Case(500), Case(500, flash=1)])
def test_kinks_leave_no_lasting_error_of_low_order(integrate, case):
    """A constant past, and a flash, send a kink along each edge. Uncorrected, this error is 1e-5."""
    runs = [integrate(case.spec(dt=dt)) for dt in (0.1, 0.05, 0.025)]
    errors = [np.abs(run.last["u"] - solution(case)[-1]).max() for run in runs]
    assert order(errors) > 3 and errors[-1] < 3e-7
    assert error(runs[-1], case) < 3e-5


@pytest.mark.parametrize("case", [Case(kick=1), Case(0, 60, kick=1), Case(before=0)])
def test_steps_land_where_a_jump_arrives(integrate, case):
    assert error(integrate(case.spec(dt=0.05)), case) < 2e-4
    assert error(integrate(case.spec(tolerance=1e-9)), case) < 1e-7


def test_few_delays_keep_order_four_through_jumps(integrate):
    case = Case(400, 403, flash=1, kick=1, before=0)
    errors = [error(integrate(case.spec(dt=dt)), case) for dt in (0.1, 0.05, 0.025)]
    assert order(errors) > 3.5 and errors[-1] < 1e-7


def test_a_jump_whose_arrivals_are_too_many_is_corrected_once_it_has_passed(integrate, monkeypatch):
    monkeypatch.setattr(edge_delays, "_MOST_READS", 0)
    case = Case(500, kick=1)
    assert integrate(case.spec(dt=0.025)).last["u"] == pytest.approx(solution(case)[-1], abs=1e-6)


def codes(spec):
    return {warning.code for warning in simulate(load(spec, {})).warnings}


def test_arrivals_that_are_too_many_get_a_warning_where_they_matter(monkeypatch):
    case = Case(0, 60, kick=1)
    assert not codes(case.spec(dt=0.1))
    monkeypatch.setattr(edge_delays, "_MOST_READS", 0)
    assert "missed-edge" in codes(case.spec(dt=0.1))
    assert not codes(case.spec(dt=0.005))


def switching(**time):
    """Node 0 passes 0 at t = 0.4037, and each node then gathers its weight from there, one delay later."""
    weights, delays = random_edges(1)
    spec = forced(weights, delays, end=2, **time) | {
        "equations": {"u'": "1", "z'": "conv(net, H(u))"},
        "initial": {"u": "t - 0.4037 - 9 * node"},
        "track": {"gathered": "at(z, 1)"},
        "measure": {"last": "final(gathered)"},
    }
    return spec, weights[:, 0] * (2 - 0.4037 - delays[:, 0])


def test_a_step_function_of_the_nodes_is_right_or_warned_of(integrate):
    spec, exact = switching(tolerance=1e-8)
    assert integrate(spec).last["z"] == pytest.approx(exact, abs=1e-6)
    assert "switch-in-step" in codes(switching(dt=0.2)[0])
    spec, exact = switching(dt=0.004)
    assert integrate(spec).last["z"] == pytest.approx(exact, abs=1e-3)


def noisy(spec):
    spec["inputs"]["xi"] = {"noise": "white"}
    spec["equations"]["u'"] += " + 0.3 * xi"
    return spec


def test_a_noisy_path_is_read_as_its_broken_line(integrate, monkeypatch):
    """The table, against the same edges read one by one from the history."""
    spec = noisy(Case(31).spec(dt=0.03))
    tabled = integrate(spec).frames["u"]
    monkeypatch.setattr("nfsim.engine.integrator.first_tabled_steps", lambda _, stops, counts, step: counts)
    assert integrate(spec).frames["u"] == pytest.approx(tabled, abs=1e-11)


def test_order_two_for_the_drift_of_a_noisy_network(integrate):
    errors = []
    for dt in (0.04, 0.02, 0.01):
        spec = forced(*random_edges(0.2), dt=dt) | {"inputs": {"xi": {"noise": "white"}}}
        spec["equations"]["other'"] = "xi"
        errors.append(forced_error(integrate(spec)))
    assert order(errors) > 1.9 and errors[-1] < 3e-4


@pytest.mark.parametrize("steps", [1, 2, 3, 14, 41, 120])
@pytest.mark.parametrize("kind", ["fixed", "noisy", "adaptive"])
def test_a_resumed_run_equals_a_whole_one(kind, steps):
    spec = Case(flash=1, kick=1).spec(**({} if kind == "adaptive" else {"dt": 0.02}))
    model = build(load(noisy(spec) if kind == "noisy" else spec, {}))
    whole, resumed = Simulation(model), Simulation(model)
    while whole.steps < steps:
        whole.advance(steps - whole.steps)
    resumed.restore(whole.snapshot())
    for simulation in (whole, resumed):
        while not simulation.done:
            simulation.advance()
    assert np.array_equal(whole.segment().values, resumed.segment().values)


def test_a_flow_in_legs_of_any_length():
    weights, delays = random_edges(1)
    flow = CompiledFlow(build(load(forced(weights, delays, dt=0.02), {})))
    first = segment = flow.initial()
    times = [0, 0.731, 0.74, 2.2, 4]
    for t0, t1 in itertools.pairwise(times):
        segment = flow.advance(segment, t0, t1)
        assert segment.values[-1] == pytest.approx(np.cos(3 * t1 + np.arange(NODES)), abs=1e-7)
    # What came before leaves no trace.
    fresh = CompiledFlow(flow.model_at()).advance(first, 0, 1.3)
    assert np.array_equal(flow.advance(first, 0, 1.3).values, fresh.values)


def measured(spec):
    return spec | {"track": {"one": "at(u, 1)"}, "measure": {"last": "final(one)"}}


@pytest.mark.slow
def test_a_run_goes_on_from_a_stored_one(tmp_path):
    case = Case(500, flash=1)
    nfsim.run(measured(case.spec(dt=0.02, end=1.2)), output=tmp_path / "first.h5")
    rest = measured(Case(500).spec(dt=0.02, end=END - 1.2)) | {"start": str(tmp_path / "first.h5")}
    del rest["initial"]
    outcome = simulate(load(rest, {}))
    assert outcome.measures["last"] == pytest.approx(solution(case)[-1, 1], abs=3e-6)
    assert outcome.step_count == 90  # the flash's edges are kinks, whose arrivals need no stops


def test_a_sweep_equals_its_single_runs(tmp_path):
    spec = measured(Case(flash=1).spec(dt=0.05))
    swept = nfsim.sweep(spec, grid={"g": [0.5, 1.0, 1.5]}, workers=1, output=tmp_path / "sweep.h5")
    singles = [simulate(load(spec, {"g": g})).measures["last"] for g in (0.5, 1.0, 1.5)]
    assert swept["last"].values.tolist() == singles


def test_a_flash_that_the_edges_carry_arrives_whole(integrate):
    weights, delays = random_edges(1)
    spec = forced(weights, delays, dt=0.1, end=2) | {
        "inputs": {"light": {"profile": "node + 1", "flash": {"times": [0.333], "duration": 0.021}}},
        "equations": {"u'": "conv(net, light)"},
        "initial": {},
        "track": {},
    }
    assert integrate(spec).last["u"] == pytest.approx(0.021 * weights @ np.arange(1, NODES + 1), abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("time", [{"dt": 0.02}, {"tolerance": 1e-6}])
def test_edges_inside_another_delay(integrate, time):
    weights, delays = random_edges(1)
    spec = forced(weights, delays, **time)
    spec["equations"]["z'"] = "delay(conv(net, u), 0.77)"
    heard = (weights * np.exp(-3j * (delays + 0.77))) @ np.exp(1j * np.arange(NODES))
    assert integrate(spec).last["z"] == pytest.approx((heard * (np.exp(12j) - 1) / 3j).real, abs=1e-6)


@pytest.mark.slow
def test_a_window_that_follows_moves_the_table(integrate):
    """Each node carries a bump at the speed 2, and z gathers what arrives of them."""
    weights, delays = random_edges(0.5)
    spec = forced(weights, delays, dt=0.02, end=3) | {
        "equations": {"u'": "4 * (x - 2 * t) * exp(-(x - 2 * t)^2)", "z'": "conv(net, u)"},
        "initial": {"u": "exp(-(x - 2 * t)^2)"},
        "track": {"p": "2 * t"},
    }
    spec["domain"]["x"] = {"range": [-16, 16], "points": 161, "boundary": "extend", "follow": "p"}
    spec["kernels"]["net"]["along"] = ["node"]
    run = integrate(spec)
    x = np.linspace(-16, 16, 161) + run.last["x_shift"]
    lags = x + 2 * delays[..., None]
    exact = np.einsum("ij,ijx->ix", weights, erf(lags) - erf(lags - 6)) * np.sqrt(np.pi) / 4
    assert run.last["x_shift"] > 3 and run.last["z"] == pytest.approx(exact, abs=1e-6)


@pytest.mark.slow
def test_multipliers_and_exponents_of_a_linear_network_are_its_eigenvalues():
    weights, delays = random_edges(1)
    spec = forced(weights / 2, delays, dt=0.02, end=600)
    orbit = nfsim.analyze.spectrum(spec, orbit=True, period=2 * np.pi / 3, progress=False)
    leading = complex(orbit["growth"][0], orbit["frequency"][0])
    characteristic = (leading + 1) * np.eye(NODES) - weights / 2 * np.exp(-leading * delays)
    assert np.linalg.svd(characteristic, compute_uv=False)[-1] < 1e-6
    exponent = nfsim.analyze.lyapunov(spec, count=1, progress=False)["exponent"][0]
    assert float(exponent) == pytest.approx(leading.real, abs=0.02)
