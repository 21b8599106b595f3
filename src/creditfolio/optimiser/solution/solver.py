"""One optimisation, in five stages.

1. Solve without the two counting limits, on the first nodes.
2. Choose issuers, if that answer breaks one of them.
3. Move to finer nodes, or more of them, until the weights are as accurate as was asked.
4. Confirm the risk budgets by the figures that will be reported, and solve again if one is off.
5. Check the weights against every limit.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from creditfolio.engines.weights.feasibility import meeting_all
from creditfolio.engines.weights.issuer_choice import choose_by_planes, choose_issuers
from creditfolio.engines.weights.newton import LEAST_WEALTH, Solution, maximise
from creditfolio.engines.weights.objective import Objective
from creditfolio.engines.weights.program import Program
from creditfolio.engines.weights.risk_budget import confirmed
from creditfolio.errors import CreditfolioError
from creditfolio.models.conditional import at_nodes
from creditfolio.models.nodes.quadrature import NodeSpec
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.optimiser.mandates.mandate import SOLVENCY, Mandate
from creditfolio.optimiser.mandates.rules import Constraint, LimitRule, LinearRow
from creditfolio.optimiser.mandates.spending import Spending
from creditfolio.optimiser.solution import conflicts
from creditfolio.optimiser.solution.equity_share import EquityResponse, EquitySearch
from creditfolio.optimiser.solution.modelled_gain import modelled_gain
from creditfolio.optimiser.solution.sampling_errors import sampling_errors
from creditfolio.problem.parts.investor_terms import InvestorTerms
from creditfolio.problem.prepare import Problem
from creditfolio.solving.accuracy import COARSEST_RESOLUTION, MOST_SAMPLES, MOST_WORK, REFINE, first_spec, more_samples
from creditfolio.solving.fixed_weights import ruin_tilt

# The work of a solve, in passes over one row's outcomes at every node. It sets how many nodes can be afforded.
_EXACT_PASSES = 16  # on a product rule
_IDLE_PASSES = 3  # on sampled nodes, for any row
_HELD_PASSES = 40  # and this many more for a row that is held

# The largest holding for which the rules for recovery and for an issuer's own spread move are made fine enough.
_LARGEST_HOLDING = 0.25
_LARGEST_SAMPLED_HOLDING = 0.02

# Tolerances on the optimality conditions, as weights.
_START_TOLERANCE = 1e-3  # for a start from a few nodes
_FINEST_SAMPLED_TOLERANCE = 3e-6  # anything finer is lost in the kernels' single precision
_LOOSEST_TOLERANCE = 1e-5

_FIRST_EQUITY_STEP = 0.1  # of the search for the share in equity, where nothing is known of it
_NEXT_EQUITY_STEP = 0.005  # where an earlier solve has found it

_LEAST_HELD = 1e-4  # in all, below which no bonds count as held
_MANY_ROWS = 2000  # from which even exact solves are costly, and half the scrambles serve for standard errors
_MOST_RESOLUTION = 6  # of a product rule, beyond which refining stops
_MOST_CORRECTIONS = 8  # of the budgets' measures by the reported figures; one or two are usual


class Optimizer:
    """Solves on creation. `solution` is the answer, `relaxed` the one without the two counting limits.

    `held` marks the issuers that were chosen to meet those two, and is None where no choice was needed. The share in
    equity is that of `objective`.
    """

    def __init__(self, problem: Problem, terms: InvestorTerms, earned: Array, mandate: Mandate) -> None:
        self._losses = problem.losses
        self._preferences = terms.preferences
        self._earned = earned
        self._mandate = mandate
        self._program = mandate.program()
        self._equity_response: EquityResponse | None = None
        self._spec, self.given = first_spec(self._losses, self._wanted_nodes(problem))
        self.objective = Objective(self.given, earned, self._losses.expected_loss, terms.preferences)
        self.held: Mask | None = None
        self.sampling_errors: dict[str, Any] = {}

        self.relaxed = self.solution = self._first_solution()
        if not self._program.meets_counts(self.relaxed.weights):
            self.solution, self.held = self._chosen_issuers()
        self._refuse_if_only_nothing_fits()
        self.error = self._add_samples() if self._losses.sampled else self._refine()
        self._confirm_budgets()
        weights = self.solution.weights
        if not (self._program.allows(weights) and self._program.meets_counts(weights)):
            raise CreditfolioError("The optimiser's weights do not meet the limits, so there is no optimum to give.")

    @property
    def equity(self) -> float:
        return float(self.objective.preferences.equity)

    @property
    def shared_limit(self) -> float:
        """The most in bonds and equity together."""
        return max(self._preferences.max_allocation, self._mandate.most)

    def beside_equity(self, program: Program, equity: float, spending: Spending | None = None) -> Program:
        """With a row for the shared limit, where the share in equity is being chosen."""
        if not self._preferences.chooses_equity:
            return program
        return program.with_row(*(spending or self._mandate.spending).row(self.shared_limit - equity))

    def under(self, program: Program, start: Solution) -> Solution:
        """The optimum under other limits, on the present nodes and beside the same equity."""
        return self._solve(program, start) or self._fail()

    def gain_within(self, rules: list[LimitRule]) -> float | None:
        """As `gain_under`, with these rules as well and among the same issuers. None if they cannot hold."""
        program = self._mandate.program([*self._mandate.rules, *rules])
        if self.held is not None:
            program = program.on_support(self.held)
        if (gain := self._modelled_gain(program)) is not None:
            return gain
        with suppress(CreditfolioError):
            return self._solved_gain(program, self.solution)
        return None

    def gain_under(self, program: Program) -> float:
        """The certainty equivalent that `under` would add."""
        if (gain := self._modelled_gain(program)) is not None:
            return gain
        return self.gain_from(program, self.solution)

    def gain_from(self, program: Program, start: Solution) -> float:
        """The same by solving again, from this start."""
        gain = self._solved_gain(program, start)
        return self._fail() if gain is None else gain

    def _solved_gain(self, program: Program, start: Solution) -> float | None:
        """Costly weights come from a few nodes and are valued on all. Their error then counts only as its square."""
        point = None
        if (rough := self._rough_objective()) is not None:
            found = maximise(rough, self.beside_equity(program, self.equity), start, self._tolerance)
            point = None if found is None else self.objective.at(found.weights, program.cost(found.weights))
        if point is None and (found := self._solve(program, start)) is not None:
            point = found.point
        return None if point is None else point.certainty_equivalent - self.solution.point.certainty_equivalent

    def _rough_objective(self) -> Objective | None:
        """On one scramble or the coarsest rule. None where a solve on all the nodes is cheap."""
        if self._losses.sampled:
            return self.objective.on(0)
        if not self._losses.outcomes.follows_market:
            return None
        given = at_nodes(self._losses, replace(self._spec, resolution=COARSEST_RESOLUTION))
        return Objective(given, self._earned, self._losses.expected_loss, self.objective.preferences)

    def _modelled_gain(self, program: Program) -> float | None:
        """Where each solve is costly, the optimum's quadratic model may do."""
        if self._losses.sampled or len(self._earned) > _MANY_ROWS:
            with suppress(CreditfolioError):
                return modelled_gain(self.objective, self.beside_equity(program, self.equity), self.solution)
        return None

    def objective_of(self, problem: Problem, earned: Array) -> Objective:
        """Expected utility under another problem, on nodes as fine as the answer's and beside its equity."""
        given = at_nodes(problem.losses, self._spec)
        return Objective(given, earned, problem.losses.expected_loss, self.objective.preferences)

    def _wanted_nodes(self, problem: Problem) -> NodeSpec:
        """The weights are not known yet, so the nodes must serve the riskiest that the limits allow."""
        _, worst = self._losses.bounds
        riskiest = np.zeros(len(self._earned))
        riskiest[(worst - self._earned).argmax()] = max(self._mandate.most, float(self._mandate.today.sum()))
        largest = _LARGEST_HOLDING
        passes = _EXACT_PASSES
        if self._losses.sampled:
            passes = _IDLE_PASSES
            if self._program.budgets:  # a budget spreads the weights over most rows
                passes += _HELD_PASSES
            if len(self._earned) > 1 / _LARGEST_SAMPLED_HOLDING:
                largest = _LARGEST_SAMPLED_HOLDING
        return NodeSpec(
            tilt=ruin_tilt(problem, self._preferences, riskiest),
            concentration=min(float(self._program.upper.max()), largest),
            passes=passes,
        )

    @property
    def _tolerance(self) -> float:
        wanted = self._losses.target_error / 10
        if self._losses.sampled:
            wanted = max(self._losses.target_error / 100, _FINEST_SAMPLED_TOLERANCE)
        return min(wanted, _LOOSEST_TOLERANCE)

    @property
    def _chosen_program(self) -> Program:
        return self._program if self.held is None else self._program.on_support(self.held)

    def _solve(self, program: Program, start: Solution | None) -> Solution | None:
        """The best weights beside the present share in equity."""
        return maximise(self.objective, self.beside_equity(program, self.equity), start, self._tolerance)

    def _solve_with_equity(
        self, objective: Objective, start: Solution | None, equity_step: float, tolerance: float
    ) -> Solution | None:
        """The best weights and, if it is to be chosen, the best share in equity, which `self.objective` then holds."""
        program = self._chosen_program

        def solve(holding: Objective, near: Solution | None) -> Solution | None:
            return maximise(holding, self.beside_equity(program, holding.preferences.equity), near, tolerance)

        if not self._preferences.chooses_equity:
            return solve(objective, start)
        within = max(tolerance, self._losses.target_error / 10)
        found = EquitySearch(objective, solve, start).best(self.equity, equity_step, self.shared_limit, within)
        if found is None:
            return None
        self.objective = self.objective.holding(found.share)
        self._equity_response = found.response
        return found.solution

    def _first_solution(self) -> Solution:
        """Where nodes are costly, a few of them take most of Newton's steps."""
        start = None
        equity_step = _FIRST_EQUITY_STEP
        if (rough := self._rough_objective()) is not None:
            start = self._solve_with_equity(rough, None, equity_step, _START_TOLERANCE)
            equity_step = _NEXT_EQUITY_STEP
        return self._solve_with_equity(self.objective, start, equity_step, self._tolerance) or self._fail()

    def _chosen_issuers(self) -> tuple[Solution, Mask]:
        """On sampled nodes the search's many solves use one scramble, and only the last uses all."""
        objective = self.objective.on(0) if self._losses.sampled else self.objective

        def solve(program: Program, start: Solution) -> Solution | None:
            return maximise(objective, self.beside_equity(program, self.equity), start, self._tolerance)

        if not self._losses.sampled:
            return choose_issuers(self._program, self.relaxed, solve) or self._fail()
        choose = choose_by_planes if self._program.budgets else choose_issuers
        solution, held = choose(self._program, self.relaxed, solve) or self._fail()
        return self.under(self._program.on_support(held), solution), held

    def _move_to(self, spec: NodeSpec) -> None:
        """Solve again on other nodes."""
        self._spec = spec
        self.given = at_nodes(self._losses, spec)
        self.objective = Objective(self.given, self._earned, self._losses.expected_loss, self.objective.preferences)
        found = self._solve_with_equity(self.objective, self.solution, _NEXT_EQUITY_STEP, self._tolerance)
        self.solution = found or self._fail()

    def _refine(self) -> float:
        """Solve on ever finer nodes until the weights stay. Returns the last change in a weight."""
        while True:
            before = self.solution
            work_before = self.given.work
            self._move_to(replace(self._spec, resolution=self._spec.resolution * REFINE))
            if not all(budget.measure.is_smooth for budget in self._program.budgets):
                # On a flat face of a budget, many weights are as good as each other. Only their value can settle.
                return abs(self.solution.point.certainty_equivalent - before.point.certainty_equivalent)
            error = max(float(np.abs(self.solution.weights - before.weights).max()), self.solution.residual)
            next_work = self.given.work**2 / work_before
            is_last = next_work > MOST_WORK / 8 or self._spec.resolution > _MOST_RESOLUTION
            if is_last or error <= self._losses.target_error:
                return error

    def _add_samples(self) -> float:
        """Add nodes until two standard errors of every weight, and of their total, are within the target."""
        losses = self._losses
        spent = 0
        while True:
            scrambles = self.given.scrambles
            used = scrambles // 2 if len(self._earned) > _MANY_ROWS else scrambles
            program = self.beside_equity(self._chosen_program, self.equity)
            errors = sampling_errors(self.objective, program, self.solution, scrambles, used, self._equity_response)
            self.sampling_errors = errors
            error = 2 * float(max(errors["weights"].max(), errors["allocation"], errors["equity"]))
            passes = _IDLE_PASSES + _HELD_PASSES * float(np.mean(self.solution.weights > 0))
            spent += self._spec.samples
            afforded = min(losses.work / losses.sample_cost / passes - spent, MOST_SAMPLES / 4)
            samples = more_samples(self._spec.samples, error, losses.target_error, afforded)
            if not samples:
                return error
            self._move_to(replace(self._spec, samples=samples))

    def _confirm_budgets(self) -> None:
        for _ in range(_MOST_CORRECTIONS):
            if confirmed(self._program.budgets, self.solution.weights):
                return
            self.solution = self.under(self._chosen_program, self.solution)
        raise CreditfolioError("The risk limits could not be confirmed at the optimum. Try a smaller --tolerance.")

    def _refuse_if_only_nothing_fits(self) -> None:
        """Holding nothing meets a limit on an average in form alone. If nothing else meets it, the limits conflict."""
        if not self._mandate.must_hold_something or self.solution.weights.sum() >= _LEAST_HELD / 10:
            return
        row = LinearRow(-np.ones(len(self._earned)), ceiling=-_LEAST_HELD)
        rules = [*self._mandate.rules, LimitRule("some bonds are held", lambda _: Constraint(row=row))]
        if meeting_all(self._mandate.program(rules)) is None:
            raise conflicts.explain(rules, self._mandate.program)

    def _fail(self) -> NoReturn:
        row = LinearRow(-self.objective.worst_return, self.objective.cushion - LEAST_WEALTH, self._mandate.costs)
        solvency = LimitRule(SOLVENCY, lambda _: Constraint(row=row))
        raise conflicts.explain([solvency, *self._mandate.rules], self._mandate.program)
