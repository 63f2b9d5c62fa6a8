"""Rounds and true gaps in markets that a DC optimal power flow clears: `python benches/opf.py BINARY [SEED ...]`.

The systems are MATPOWER's cases as PYPOWER ships them, with tighter line ratings, and Li and Bo's PJM five-bus system.
Price takers are judged by what system and microgrids spend beyond the least possible. Others are judged by best
responses to the true prices, sampled along each microgrid's own purchase. It prints a Markdown table of the worst seed.
"""

import importlib
import itertools
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from rounds import Array, Message, daemon, purchases_of
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

SLOTS = 24
LOST_LOAD = 400.0
LATER_DAYS = 3
SHIFT = 0.02  # the most by which a later day's background load differs
EFFICIENCY = 0.94


@dataclass
class System:
    loads: Array
    lines: Array  # from, to, reactance, rating
    offers: Array  # bus, capacity, linear cost, quadratic cost
    sites: list[int]


def published(case: str, rating: float, sites: list[int], linear: bool = False) -> System:
    data = getattr(importlib.import_module(f"pypower.{case}"), case)()
    branch, running = data["branch"], data["gen"][:, 8] > 0
    (bus, capacity), (quadratic, price) = data["gen"][running][:, [0, 8]].T, data["gencost"][running][:, [4, 5]].T
    costs = (price + quadratic * capacity, 0 * quadratic) if linear else (price, quadratic)
    lines = branch[:, [0, 1, 3, 5]] * [1, 1, 1, rating] - [1, 1, 0, 0]
    return System(data["bus"][:, 2], lines, np.column_stack([bus - 1, capacity, *costs]), sites)


def pjm() -> System:
    ends = [[0, 0, 0, 1, 2, 3], [1, 3, 4, 2, 3, 4]]
    lines = np.array([*ends, [2.81, 3.04, 0.64, 1.08, 2.97, 2.97], [400, 999, 999, 999, 999, 240]]).T
    offers = np.array([[0, 0, 2, 3, 4], [40, 170, 520, 200, 600], [14, 15, 30, 40, 10], [0] * 5], float).T
    return System(np.array([0.0, 300, 300, 400, 0]), lines, offers, [1, 2, 3])


SYSTEMS: dict[str, Callable[[], System]] = {
    "PJM 5": pjm,
    "IEEE 30": lambda: published("case30", 0.85, [6, 18, 23, 29]),
    "IEEE 39": lambda: published("case39", 0.8, [2, 7, 14, 22, 27]),
    "RTS 24": lambda: published("case24_ieee_rts", 0.6, [3, 8, 13, 19]),
    "RTS 24, linear offers": lambda: published("case24_ieee_rts", 0.6, [3, 8, 13, 19], linear=True),
}


def minimise(quadratic: Array, linear: Array, rows: Any, right: Array, equations: int, most: Array) -> Any:
    """The leading rows are equations, the others upper limits; each variable lies between 0 and `most`."""
    box = sparse.eye(len(most))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel, settings.tol_gap_abs, settings.tol_feas = False, 1e-13, 1e-10, 1e-11
    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(len(right) - equations + 2 * len(most))]
    matrix, bounds = sparse.vstack([rows, box, -box], format="csc"), np.r_[right, most, 0 * most]
    return clarabel.DefaultSolver(
        sparse.diags(2 * quadratic, format="csc"), linear, matrix, bounds, cones, settings
    ).solve()


class Market:
    """A slot's rows are `supply @ output ≤ rating + demand @ loads`; the first is the balance."""

    def __init__(self, system: System, profile: Array) -> None:
        self.system, self.profile = system, profile
        start, end, reactance, rating = system.lines.T
        buses = np.eye(len(system.loads))
        incidence = buses[start.astype(int)] - buses[end.astype(int)]
        shift = (incidence / reactance[:, None]) @ np.linalg.pinv(incidence.T @ (incidence / reactance[:, None]))
        self.demand, self.rating = np.vstack([np.ones(len(buses)), shift, -shift]), np.r_[0, rating, rating]
        lost = [[bus, load + system.loads.sum() / 10, LOST_LOAD, 0] for bus, load in enumerate(system.loads)]
        bus, self.capacity, self.linear, self.quadratic = np.vstack([system.offers, lost]).T
        self.supply = sparse.csc_matrix(self.demand[:, bus.astype(int)])

    def background(self, slot: int) -> Array:
        return np.asarray(self.rating + self.demand @ self.system.loads * self.profile[slot])

    def clear(self, slot: int, purchases: Array) -> tuple[Array, float]:
        at_sites = self.demand[:, self.system.sites]
        right = self.background(slot) + at_sites @ purchases
        found = minimise(self.quadratic, self.linear, self.supply, right, 1, self.capacity)
        return np.round(-np.array(found.z[: len(right)]) @ at_sites, 7), found.obj_val

    def quote(self, purchases: Array) -> tuple[Array, Array]:
        prices, costs = zip(*map(self.clear, range(SLOTS), purchases.T), strict=True)
        return np.array(prices).T, np.array(costs)


class Site:
    """Two engines and a battery. Its variables, slot by slot in turn: engines, discharge, charge."""

    def __init__(self, demand: Array, price: float, random: np.random.Generator) -> None:
        self.demand, size = demand, demand.max()
        self.ratings = size * random.uniform(0.15, 0.3, 3)[[0, 1, 2, 2]]
        self.costs = price * np.r_[random.uniform(0.9, 1.2), random.uniform(1.2, 1.8), 0.02, 0.02]
        self.most, self.linear = np.repeat(self.ratings, SLOTS), np.repeat(self.costs, SLOTS)
        self.supply = np.kron([1, 1, 1, -1], np.eye(SLOTS))
        self.stored = np.kron([0, 0, -1 / EFFICIENCY, EFFICIENCY], np.tri(SLOTS))
        self.room = np.r_[np.full(SLOTS - 1, 2 * self.ratings[2]), 0]

    def table(self, name: str) -> Message:
        engines = [{"name": f"engine{k}", "max": self.ratings[k], "cost_linear": self.costs[k]} for k in range(2)]
        power = self.ratings[2]
        store = {"name": "store", "capacity": 4 * power, "energy_initial": 2 * power, "cost_linear": self.costs[2]}
        store |= {"charge_max": power, "discharge_max": power}
        store |= {"charge_efficiency": EFFICIENCY, "discharge_efficiency": EFFICIENCY}
        return {"name": name, "demand": self.demand.tolist(), "generators": engines, "batteries": [store]}

    def best_response(self, price: Callable[[int, float], float]) -> float:
        """Its least cost, with each slot's purchase on one chord of the sampled bill."""
        chords = []
        for slot, demand in enumerate(self.demand):
            points = sampled(lambda p, t=slot: price(t, p), demand - self.ratings[:3].sum(), demand + self.ratings[3])  # type: ignore[misc]
            chords += [
                (slot, a, b - a, a * at_a, b * at_b - a * at_a) for (a, at_a), (b, at_b) in itertools.pairwise(points)
            ]
        slots, start, width, bill, rise = np.array(chords).T
        member, each = sparse.csr_matrix(np.equal.outer(range(SLOTS), slots), dtype=float), sparse.eye(len(slots))
        balance = [self.supply, member.multiply(start), member.multiply(width)]
        rows = sparse.bmat([balance, [self.stored, None, None], [None, member, None], [None, -each, each]])
        low = np.r_[self.demand, -self.room, np.ones(SLOTS), -np.ones(len(slots))]
        high = np.r_[self.demand, self.room, np.ones(SLOTS), 0 * slots]
        found = milp(
            np.r_[self.linear, bill, rise],
            constraints=LinearConstraint(rows, low, high),
            integrality=np.repeat([0, 1, 0], [len(self.most), len(slots), len(slots)]),
            bounds=Bounds(0, np.r_[self.most, np.ones(2 * len(slots))]),
            options={"mip_rel_gap": 1e-6},
        )
        output = found.x[: len(self.most)]
        purchases = self.demand - self.supply @ output
        return float(self.linear @ output + sum(p * price(slot, p) for slot, p in enumerate(purchases)))


def sampled(price: Callable[[float], float], low: float, high: float) -> list[tuple[float, float]]:
    """Nine points, and more where a chord misses the price."""

    def between(a: tuple[float, float], b: tuple[float, float]) -> list[tuple[float, float]]:
        at = 0.6 * a[0] + 0.4 * b[0]
        if b[0] - a[0] < 1e-4 * (high - low) or abs((value := price(at)) - 0.6 * a[1] - 0.4 * b[1]) < 1e-4 * abs(value):
            return [b]
        return between(a, (at, value)) + between((at, value), b)

    coarse = [(at, price(at)) for at in np.linspace(low, high, 9)]
    return coarse[:1] + [point for a, b in itertools.pairwise(coarse) for point in between(a, b)]


class Game:
    """The microgrids have 15% of the system's load."""

    def __init__(self, system: System, seed: int) -> None:
        random, count = np.random.default_rng(seed), len(system.sites)
        day = 0.78 - 0.22 * np.cos((np.arange(SLOTS) - 4) * 2 * np.pi / SLOTS)
        self.market = Market(system, 0.9 * day * random.uniform(0.98, 1.02, SLOTS))
        demands = 0.15 / count * system.loads.sum() * day * random.uniform(0.8, 1.2, (count, SLOTS))
        price = float(np.median(self.market.quote(demands)[0]))
        self.sites = [Site(demand, price, random) for demand in demands]

    def scenario(self, conduct: str) -> Message:
        grids = [site.table(f"site{h}") for h, site in enumerate(self.sites)]
        return {"format": 1, "power_unit": "MW", "method": {"conduct": conduct}, "microgrids": grids}

    def play(self, ask: Callable[[Message], Any], run: str, day: int = 0, tells_cost: bool = False) -> Any:
        reply = ask({"type": "plan", "run": run, "horizon": day})
        while reply["type"] == "probe":
            prices, costs = self.market.quote(np.array(list(reply["purchases"].values())))
            answer = {"type": "prices", "prices": dict(zip(reply["purchases"], prices.tolist(), strict=True))}
            answer |= {"system_cost": costs.tolist()} if tells_cost else {}
            reply = ask(answer | {key: reply[key] for key in ("run", "horizon", "round")})
        stated = [grid["price"] for grid in reply["microgrids"].values()]
        assert np.allclose(stated, self.market.quote(purchases_of(reply))[0]), "the stated prices are not the market's"
        return reply

    def waste(self, reply: Message) -> float:
        market, sites, purchases = self.market, self.sites, purchases_of(reply)
        prices, system_cost = market.quote(purchases)
        costs = np.array([grid["cost"] for grid in reply["microgrids"].values()])
        factors = market.demand[:, market.system.sites]
        local = [np.kron(site.supply, factors[:, [h]]) for h, site in enumerate(sites)]
        network = sparse.hstack([sparse.block_diag([market.supply] * SLOTS), *local], format="csr")
        right = np.concatenate([market.background(t) + factors @ [s.demand[t] for s in sites] for t in range(SLOTS)])
        stored = sparse.block_diag([np.zeros((0, SLOTS * len(market.linear))), *(site.stored for site in sites)])
        order = np.argsort(np.arange(len(right)) % len(market.rating) > 0, kind="stable")
        room = np.concatenate([site.room for site in sites])
        linear = np.concatenate([np.tile(market.linear, SLOTS), *(site.linear for site in sites)])
        most = np.concatenate([np.tile(market.capacity, SLOTS), *(site.most for site in sites)])
        quadratic = np.r_[np.tile(market.quadratic, SLOTS), np.zeros(4 * SLOTS * len(sites))]
        rows = sparse.vstack([network[order], stored, -stored])
        least = minimise(quadratic, linear, rows, np.r_[right[order], room, room], SLOTS, most).obj_val
        return float((costs.sum() - (prices * purchases).sum() + system_cost.sum() - least) / np.abs(costs).sum())

    def nash_gap(self, reply: Message) -> float:
        purchases, costs = purchases_of(reply), np.array([grid["cost"] for grid in reply["microgrids"].values()])

        def least(h: int) -> float:
            own = np.arange(len(costs)) == h
            return self.sites[h].best_response(
                lambda t, p: self.market.clear(t, np.where(own, p, purchases[:, t]))[0][h]
            )

        return float(np.maximum(costs - list(map(least, range(len(costs)))), 0).sum() / np.abs(costs).sum())


def measure(binary: str, system: System, seed: int) -> list[float]:
    game = Game(system, seed)
    with daemon(binary, game.scenario("nash"), "price-model") as ask:
        nash = game.play(ask, "nash")
    figures = [nash["rounds"], nash["status"] != "converged", nash["nash_gap"], game.nash_gap(nash)]
    with daemon(binary, game.scenario("price-taking"), "price-model") as ask:
        for run in ("told", "bare"):
            reply = game.play(ask, run, tells_cost=run == "told")
            figures += [reply["rounds"], game.waste(reply)]
        first, later = game.market.profile, []
        for day, shift in enumerate(np.random.default_rng(seed).uniform(-SHIFT, SHIFT, LATER_DAYS), start=1):
            game.market.profile = first * (1 + shift)
            later.append(game.play(ask, "bare", day)["rounds"])
    return [*figures, float(np.median(later))]


def main(binary: str, *seeds: str) -> None:
    header = ["system", "Nash: rounds", "`nash_gap`", "true gap", "price takers: rounds", "true gap", "later days"]
    header += ["with `system_cost`", "true gap"]
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for name, make in SYSTEMS.items():
        worst = np.max([measure(binary, make(), int(seed)) for seed in seeds or "0"], axis=0)
        rounds, is_open, said, gap, told, told_waste, bare, waste, later = worst
        short = [f"{max(value, 0):.0e}".replace("e-0", "e-") for value in (said, gap, waste, told_waste)]
        nash = f"{rounds:g}, {'not ' * int(is_open)}converged"
        print(
            f"| {name} | {nash} | {short[0]} | {short[1]} | {bare:g} | {short[2]} | {later:g} | {told:g} | {short[3]} |"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
