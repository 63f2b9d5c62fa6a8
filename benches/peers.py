"""General QP solvers on the game's potential, for `solver.py` and `whole_requests.py`.

The program is `min x'Hx/2 + c'x` with `low <= x <= high` and `row_low <= Ax <= row_high`. It covers the keys
that these write: a linear market, generators with ramps, batteries, renewables, tariffs and network limits.
"""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import clarabel
import numpy as np
import osqp
import piqp
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Vector = NDArray[np.float64]
Answer = TypeVar("Answer")
# The relative error of the purchases up to which an answer counts.
ACCURACY = 1e-5


def timed(solve: Callable[[], Answer]) -> tuple[float, Answer]:
    """The best time, and the answer."""
    laps: list[float] = []
    while len(laps) < 15 and sum(laps) < 1:
        start = time.perf_counter()
        answer = solve()
        laps.append(time.perf_counter() - start)
    return min(laps), answer


def error(purchases: Vector, reference: Vector) -> float:
    return float(np.linalg.norm(purchases - reference) / np.linalg.norm(reference))


class Potential:
    """Variables and constraints come in runs of one a slot, so the matrix is made of slots x slots blocks."""

    def __init__(self, scenario: dict[str, Any]) -> None:
        self.slots: int = scenario["horizon"]["slots"]
        self.hours: float = scenario["horizon"]["slot_minutes"] / 60
        self.runs: list[list[Vector]] = []
        self.limits: list[list[Vector]] = []
        self.blocks: list[tuple[int, int, Any]] = []
        self.same, self.previous = sparse.eye(self.slots), sparse.eye(self.slots, k=-1)
        slope, intercept = scenario["market"]["slope"], scenario["market"].get("intercept", 0)
        bought = {grid["name"]: self.add_microgrid(grid, slope, intercept) for grid in scenario["microgrids"]}
        self.purchases = list(bought.values())
        total = self.run(-np.inf, np.inf, slope, 0)
        self.require({total: -self.same} | dict.fromkeys(self.purchases, self.same), 0, 0)
        for limit in scenario.get("network_limits", []):
            terms = {bought[name]: factor * self.same for name, factor in limit["factors"].items()}
            self.require(terms, limit["min"], limit["max"])

    def per_slot(self, *values: ArrayLike) -> list[Vector]:
        return [np.zeros(self.slots) + np.asarray(value, float) for value in values]

    def run(self, low: ArrayLike, high: ArrayLike, curvature: float, price: ArrayLike) -> int:
        self.runs.append(self.per_slot(low, high, curvature, price))
        return len(self.runs) - 1

    def require(self, terms: dict[int, Any], low: ArrayLike, high: ArrayLike) -> None:
        self.blocks += [(len(self.limits), run, block) for run, block in terms.items()]
        self.limits.append(self.per_slot(low, high))

    def add_microgrid(self, grid: dict[str, Any], slope: float, intercept: ArrayLike) -> int:
        purchase = self.run(-grid.get("export_max", np.inf), grid.get("import_max", np.inf), slope, intercept)
        balance, first = {purchase: self.same}, np.eye(1, self.slots)[0]
        if "shed_price" in grid:
            balance[self.run(0, grid["demand"], 0, grid["shed_price"])] = self.same
        if "tariff" in grid:
            self.add_tariff(grid["tariff"], purchase)
        for unit in grid.get("renewables", []):
            balance[self.run(0, unit["available"], 0, 0)] = self.same
        for unit in grid["generators"]:
            output = self.run(unit["min"], unit["max"], 2 * unit["cost_quadratic"], unit["cost_linear"])
            balance[output] = self.same
            if "ramp_per_hour" in unit:
                step, before = unit["ramp_per_hour"] * self.hours, unit["power_initial"] * first
                self.require({output: self.same - self.previous}, before - step, before + step)
        for unit in grid["batteries"]:
            wear = 2 * unit["cost_quadratic"], unit["cost_linear"]
            charge, discharge = self.run(0, unit["charge_max"], *wear), self.run(0, unit["discharge_max"], *wear)
            low, high = self.per_slot(0, unit["capacity"])
            low[-1], high[-1] = unit["energy_initial"] + np.array([-1, 1]) * unit["energy_final_tolerance"]
            keep, flow = (1 - unit["self_discharge_per_hour"]) ** self.hours, self.hours * self.same
            terms = {
                self.run(low, high, 0, 0): self.same - keep * self.previous,
                charge: -flow * unit.get("charge_efficiency", 1),
                discharge: flow / unit.get("discharge_efficiency", 1),
            }
            carried = keep * unit["energy_initial"] * first
            self.require(terms, carried, carried)
            balance |= {charge: -self.same, discharge: self.same}
        self.require(balance, grid["demand"], grid["demand"])
        return purchase

    def add_tariff(self, tariff: dict[str, Any], purchase: int) -> None:
        imports = self.run(0, np.inf, 0, tariff["import_price"])
        exports = self.run(0, np.inf, 0, -tariff["export_price"])
        self.require({purchase: -self.same, imports: self.same, exports: -self.same}, 0, 0)
        for charge in tariff["peak_charges"]:
            peak_so_far = self.run(
                0, np.inf, 0, charge["price"] / self.hours * np.eye(1, self.slots, self.slots - 1)[0]
            )
            self.require({peak_so_far: self.same, imports: -self.same}, 0, np.inf)
            self.require({peak_so_far: self.same - self.previous}, 0, np.inf)

    def matrix(self) -> Any:
        parts = [(row * self.slots, run * self.slots, block.tocoo()) for row, run, block in self.blocks]
        values = np.concatenate([block.data for _, _, block in parts])
        rows = np.concatenate([top + block.row for top, _, block in parts])
        columns = np.concatenate([left + block.col for _, left, block in parts])
        return sparse.csr_matrix((values, (rows, columns)))

    def solvers(self) -> dict[str, Callable[[], Vector]]:
        """Each sets its solver up, solves and returns the purchases. The matrices are built beforehand."""
        low, high, curvature, price = np.concatenate(self.runs, axis=1)
        row_low, row_high = np.concatenate(self.limits, axis=1)
        hessian, matrix, is_equation = sparse.diags(curvature, format="csc"), self.matrix(), row_low == row_high
        equations = matrix[is_equation].tocsc(), row_low[is_equation]
        ranges = matrix[~is_equation].tocsc(), row_low[~is_equation], row_high[~is_equation]
        with_bounds = sparse.vstack([matrix, sparse.eye(len(low))], format="csc")
        all_low, all_high = np.concatenate([row_low, low]), np.concatenate([row_high, high])
        one_sided = sparse.vstack([ranges[0], -ranges[0], sparse.eye(len(low)), -sparse.eye(len(low))], format="csr")
        ceilings = np.concatenate([ranges[2], -ranges[1], high, -low])
        finite = np.isfinite(ceilings)
        conic = sparse.vstack([equations[0], one_sided[finite]], format="csc"), np.r_[equations[1], ceilings[finite]]

        def purchases(solution: ArrayLike) -> Vector:
            return np.array(solution, float).reshape(-1, self.slots)[self.purchases]

        def by_piqp() -> Vector:
            solver = piqp.SparseSolver()
            solver.setup(hessian, price, *equations, *ranges, low, high)
            solver.solve()
            return purchases(solver.result.x)

        def by_osqp() -> Vector:
            solver = osqp.OSQP()
            options = {"verbose": False, "eps_abs": 1e-6, "eps_rel": 1e-6, "time_limit": 2}
            solver.setup(hessian, price, with_bounds, all_low, all_high, **options)
            return purchases(solver.solve(raise_error=False).x)

        def by_clarabel(tolerance: float = 1e-9) -> Vector:
            settings = clarabel.DefaultSettings()
            settings.verbose = False
            settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
            cones = [clarabel.ZeroConeT(len(equations[1])), clarabel.NonnegativeConeT(int(finite.sum()))]
            return purchases(clarabel.DefaultSolver(hessian, price, *conic, cones, settings).solve().x)

        return {"reference": lambda: by_clarabel(1e-12), "PIQP": by_piqp, "OSQP": by_osqp, "Clarabel": by_clarabel}
