#!/usr/bin/env python3
"""Draws day-ahead schedules from seeds, and solves each as a MILP with HiGHS. Needs NumPy, SciPy and PyYAML.

    generate.py [FIRST_SEED [COUNT [SECONDS]]] > schedules.jsonl

Each line has a problem file, the objective of HiGHS's best plan, its lower bound, and the time that it took.
A seed for which HiGHS finds no plan is passed over.
"""
import itertools
import json
import math
import os
import random
import sys
import time

import numpy as np
import yaml
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

DT = 0.25


class Draw(random.Random):
    def __call__(self, low, high):
        return float(f"{self.uniform(low, high):.3g}")

    def tariff(self):
        """A spot price with two peaks and some ripple, or a day and a night rate."""
        if self.random() < 0.25:
            return f"{self(0.2, 0.3)} + {self(0.04, 0.1)}*tanh(8*sin(2*pi*(t - {self(6, 8)})/24))"
        return (f"{self(0.22, 0.32)} + {self(0.04, 0.1)}*sin(2*pi*(t - {self(4, 6)})/12)"
                f" + {self(0.02, 0.06)}*sin(2*pi*(t - {self(9, 15)})/24) + {self(0.005, 0.02)}*sin({self(1.5, 3)}*t)")

    def peaks(self, low, high):
        """A morning and an evening peak in demand."""
        return " + ".join(f"{self(low, high)}*exp({self(8, 20)}*(cos(2*pi*(t - {self(*hours)})/24) - 1))" for hours in ((6, 8), (18, 21)))

    def restraint(self, price):
        """The rules that spare one machine."""
        times = {"min_on": self.randint(2, 6), "min_off": self.randint(1, 4)}
        return self.choice([
            times, times | {"price": self(price / 4, price)}, times | {"start_price": self(price / 2, 2 * price)},
            {"start_price": self(price / 2, 2 * price)}, {"min_on": 2, "max_starts": {"count": self.randint(4, 6), "within": self.choice([48, 96])}}])


def levels(names, values=(0, 1)):
    return [{"kind": "levels", "of": list(names), "values": list(values)}]


def heat_pump(d):
    backup, power, link = d.random() < 0.3, d(2.2, 3), d(0.7, 1.1)
    inputs, extra = (["run", "backup"], " + 2*backup") if backup else (["run"], "")
    return dict(
        inputs=inputs, start={"floor": d(24.5, 26), "room": d(20.5, 21.2)},
        signals={"weather": f"{d(-2, 6)} + {d(2, 5)}*sin(2*pi*(t - 9)/24)", "tariff": d.tariff(), "cop": "3.2 + 0.08*weather"},
        dynamics={"floor": f"({power}*cop*run - {link}*(floor - room))/{d(4, 8)}",
                  "room": f"({link}*(floor - room) - {d(0.18, 0.25)}*(room - weather){extra})/{d(1.5, 3)}"},
        economic=f"{DT}*tariff*({power}*run{extra})", limits={"room": [20, d(21.5, 23)]},
        regularizers=levels(inputs), switching={"run": d.restraint(0.05)})


def water_heater(d):
    power = d(2, 3)
    signals = {"draw": d.peaks(1.2, 2.6), "tariff": d.tariff()}
    dynamics, start = {"tank": f"({power}*heat - draw - 0.003*(tank - 18))/{d(0.23, 0.35)}"}, {"tank": d(50, 58)}
    if d.random() < 0.5:  # two layers, heated from below
        mix = d(0.15, 0.3)
        dynamics = {"tank": f"({mix}*(bottom - tank) - 0.4*draw - 0.002*(tank - 18))/{d(0.12, 0.18)}",
                    "bottom": f"({power}*heat - {mix}*(bottom - tank) - 0.6*draw - 0.002*(bottom - 18))/{d(0.12, 0.18)}"}
        start["bottom"] = start["tank"]
    return dict(inputs=["heat"], start=start, signals=signals, dynamics=dynamics, economic=f"{DT}*tariff*{power}*heat",
                limits={"tank": [45, d(62, 75)]}, regularizers=levels(["heat"]), switching={"heat": d.restraint(0.04)})


def pumps(d):
    inputs = ["a", "b", "c"][:d.randint(2, 3)]
    flows = [d(60, 140) for _ in inputs]
    draws = [round(flow * d(0.18, 0.26), 1) for flow in flows]
    signals = {"demand": f"{d(30, 50)} + {d.peaks(40, 90)}", "tariff": d.tariff(), "power": " + ".join(f"{p}*{u}" for p, u in zip(draws, inputs))}
    inflow, area = [f"{flow}*{u}" for flow, u in zip(flows, inputs)], d(100, 220)
    dynamics, start, limits = {"level": f"({' + '.join(inflow)} - demand)/{area}"}, {"level": d(1.5, 3)}, {"level": [1, d(3.5, 5)]}
    if d.random() < 0.4:  # the last pump lifts water on to a tower
        dynamics = {"level": f"({' + '.join(inflow[:-1])} - {inflow[-1]} - 0.3*demand)/{area}", "tower": f"({inflow[-1]} - 0.7*demand)/{d(60, 120)}"}
        start["tower"], limits["tower"] = d(2, 3), [1, d(4, 5)]
    elif len(inputs) == 3:
        limits["power"] = [0, round(sum(draws) - 0.9 * min(draws), 1)]
    return dict(inputs=inputs, start=start, signals=signals, dynamics=dynamics, economic=f"{DT}*tariff*power", limits=limits, regularizers=levels(inputs),
                switching={u: {"min_on": d.randint(2, 4), "min_off": d.randint(1, 3), "start_price": d(0.3, 1.5)} for u in inputs})


def cold_store(d):
    staged, power, link = d.random() < 0.5, d(8, 12), d(3, 5)
    return dict(
        inputs=["cool"], start={"air": d(-21, -20), "goods": d(-21, -20)},
        signals={"weather": f"{d(15, 25)} + {d(3, 7)}*sin(2*pi*(t - 9)/24)", "doors": d.peaks(2, 5), "tariff": d.tariff()},
        dynamics={"air": f"({d(0.15, 0.22)}*(weather - air) + doors + {link}*(goods - air) - {power}*(2.6 - 0.025*weather)*cool)/{d(4, 7)}",
                  "goods": f"{link}*(air - goods)/{d(25, 60)}"},
        economic=f"{DT}*tariff*{power}*cool", limits={"air": [d(-27, -24), -18], "goods": [-25, -19]},
        regularizers=levels(["cool"], (0, 0.5, 1) if staged else (0, 1)),
        switching={"cool": {"min_stay": d.randint(2, 4), "price": d(0.02, 0.1)} if staged else d.restraint(0.15)})


def battery(d):
    power, rate, size = d(2, 3), d(1.5, 3.5), d(4, 10)
    return dict(
        inputs=["heat", "charge", "discharge"], start={"tank": d(50, 58), "stored": d(0.5, 2)},
        signals={"draw": d.peaks(1.2, 2.4), "tariff": d.tariff(), "house": f"{d(0.2, 0.5)} + {d.peaks(0.5, 1.5)}",
                 "sun": f"{d(0.5, 3)}*exp(5*(cos(2*pi*(t - 13)/24) - 1))", "grid": f"house - sun + {power}*heat + charge - discharge"},
        dynamics={"tank": f"({power}*heat - draw - 0.003*(tank - 18))/{d(0.23, 0.35)}", "stored": "0.95*charge - discharge/0.95"},
        economic=f"{DT}*tariff*grid", regularizers=levels(["heat"]), switching={"heat": d.restraint(0.04)},
        limits={"tank": [45, d(62, 75)], "stored": [0, size], "charge": [0, rate], "discharge": [0, rate], "grid": [d.choice([0, -1]), d(3.5, 5)]})


def problem(seed):
    family = (heat_pump, water_heater, pumps, cold_store, battery)[seed % 5]
    p = family(Draw(seed))
    control = {"dt": DT, "horizon": 192 if seed // 5 % 10 == 9 else 96} | {key: p[key] for key in ("economic", "limits", "regularizers", "switching")}
    return {"name": f"{family.__name__.replace('_', '-')}-{seed}", "inputs": p["inputs"], "signals": p["signals"], "dynamics": p["dynamics"],
            "control": control, "simulation": {"steps": 24, "start": p["start"]}}


class Program:
    """A MILP under construction. An affine form is a map from columns to coefficients, with its constant under None."""

    def __init__(self):
        self.columns, self.rows, self.cost = [], [], {}

    def column(self, low=0, high=1, whole=False):
        self.columns.append((low, high, whole))
        return {len(self.columns) - 1: 1}

    def limit(self, form, low=-math.inf, high=math.inf):
        self.rows.append((form, low, high))

    def pay(self, price, form):
        self.cost = combine((1, self.cost), (price, form))

    def solve(self, seconds):
        entries = [(a, i, j) for i, (form, _, _) in enumerate(self.rows) for j, a in form.items() if j is not None and abs(a) > 1e-12]
        a, i, j = zip(*entries)
        rows = LinearConstraint(coo_array((a, (i, j)), shape=(len(self.rows), len(self.columns))),
                                *zip(*((low - form.get(None, 0), high - form.get(None, 0)) for form, low, high in self.rows)))
        low, high, whole = zip(*self.columns)
        return milp([self.cost.get(j, 0) for j in range(len(whole))], constraints=rows, bounds=Bounds(low, high), integrality=np.array(whole, int),
                    options={"time_limit": seconds, "mip_rel_gap": 2e-4})


def combine(*terms):
    total = {}
    for factor, form in terms:
        for j, a in form.items():
            total[j] = total.get(j, 0) + factor * a
    return total


def total(forms):
    return combine(*((1, form) for form in forms))


def rises(program, series, before):
    """For each stage, a variable that is 1 where the 0/1 series goes from 0 to 1."""
    found = [program.column() for _ in series]
    for rise, now, last in zip(found, series, [{None: before}] + series):
        program.limit(combine((1, rise), (-1, now), (1, last)), low=0)
    return found


def stay(program, series, entered, least):
    for k, now in enumerate(series if least > 1 else []):
        program.limit(combine((1, total(entered[max(0, k - least + 1):k + 1])), (-1, now)), high=0)


def switched(program, values, rules, n):
    """The forms of an input that has levels, of which the first is 0 and has long been held."""
    at = [[program.column(whole=True) for _ in range(n)] for _ in values[1:]]
    on = [total(stage) for stage in zip(*at)]
    at.insert(0, [combine((1, {None: 1}), (-1, form)) for form in on])
    for form in on:
        program.limit(form, high=1)
    entered = [rises(program, series, level == 0) for level, series in enumerate(at)]
    starts = entered[1] if len(values) == 2 else rises(program, on, 0)
    for series, entries in zip(at, entered):
        stay(program, series, entries, rules.get("min_stay", 0))
        program.pay(rules.get("price", 0), total(entries))
    stay(program, on, starts, rules.get("min_on", 0))
    stay(program, at[0], entered[0], rules.get("min_off", 0))
    program.pay(rules.get("start_price", 0), total(starts))
    if most := rules.get("max_starts"):
        for k in range(n - most["within"] + 1):
            program.limit(total(starts[k:k + most["within"]]), high=most["count"])
    return [combine(*zip(values, stage)) for stage in zip(*at)]


def stage_map(file, t):
    """The next state, the signals and the cost at time t, each as coefficients of (state, inputs) and a constant."""
    states, names = list(file["dynamics"]), list(file["dynamics"]) + file["inputs"]
    probes = np.eye(len(names), len(names) + 1)  # each unit vector, and the origin

    def scope(t, x):
        known = vars(math) | {"t": t} | dict(zip(names, [*x, *probes[len(states):]]))
        for name, text in file["signals"].items():
            known[name] = eval(text, known)
        return known

    def slope(t, x):
        known = scope(t, x)
        return np.array([eval(text, known) for text in file["dynamics"].values()])

    x = probes[:len(states)]
    k1 = slope(t, x)
    k2 = slope(t + DT / 2, x + DT / 2 * k1)
    k3 = slope(t + DT / 2, x + DT / 2 * k2)
    k4 = slope(t + DT, x + DT * k3)
    known = scope(t, x)
    found = {name: known[name] for name in file["signals"] if name in file["control"]["limits"]}
    found |= dict(zip(states, x + DT / 6 * (k1 + 2 * k2 + 2 * k3 + k4)), economic=eval(file["control"]["economic"], known))
    return {name: [*(v[:-1] - v[-1]), v[-1]] for name, v in found.items()}


def transcribe(file):
    program, control = Program(), file["control"]
    n, limits, rule = control["horizon"], control["limits"], control["regularizers"][0]
    inputs = [switched(program, rule["values"], control["switching"].get(u, {}), n) if u in rule["of"]
              else [program.column(*limits[u]) for _ in range(n)] for u in file["inputs"]]
    x = [{None: file["simulation"]["start"][name]} for name in file["dynamics"]]
    for k, u in enumerate(zip(*inputs)):
        forms = {name: combine(*zip(row, [*x, *u, {None: 1}])) for name, row in stage_map(file, k * DT).items()}
        program.pay(1, forms.pop("economic"))
        x = [program.column(*limits.get(name, (-math.inf, math.inf))) for name in file["dynamics"]]
        for name, state in zip(file["dynamics"], x):
            program.limit(combine((1, state), (-1, forms.pop(name))), 0, 0)
        for name, form in forms.items():
            program.limit(form, *limits[name])
    return program


def answers(first, seconds):
    for seed in itertools.count(first):
        file = problem(seed)
        program, began = transcribe(file), time.process_time()
        result, constant = program.solve(seconds), program.cost.get(None, 0)
        if result.x is not None:
            yield {"name": file["name"], "best": result.fun + constant, "bound": result.mip_dual_bound + constant,
                   "seconds": round(time.process_time() - began, 1), "file": yaml.safe_dump(file, sort_keys=False, default_flow_style=None, width=1000)}


if __name__ == "__main__":
    first, count, seconds = [*map(int, sys.argv[1:]), *(0, 100, 30)[len(sys.argv) - 1:]]
    out = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # HiGHS prints notes of its own
    for answer in itertools.islice(answers(first, seconds), count):
        print(json.dumps(answer), file=out, flush=True)
