"""The set-up phase: from a body, a method and a coarsener to a hierarchy."""

from dataclasses import replace

import numpy as np

from bsr_cli.mac.assembly import MixedOperator
from bsr_cli.mac.media import preconditioner_body
from bsr_cli.method.method import Method
from bsr_cli.method.plan import Plan
from bsr_cli.model.body import Body
from bsr_cli.multigrid.aggregation.hierarchy import AggregationHierarchy
from bsr_cli.multigrid.aggregation.sparse import SparseSolidSystem
from bsr_cli.multigrid.coarsening import Coarsener, Coarsening, coarsener_of, grid_sequence
from bsr_cli.multigrid.direct import DirectSolver
from bsr_cli.multigrid.hierarchy import GridHierarchy, Hierarchy
from bsr_cli.multigrid.level import Level, LevelMatrices, SparseLevel, SparseSystem, System
from bsr_cli.multigrid.relaxations import step_on
from bsr_cli.multigrid.resources import require_memory, solve_bytes


def build_hierarchy(body: Body, method: Method, coarsener: Coarsener | None = None) -> Hierarchy:
    """Build the levels of a method. A coarsener that is given replaces the method's own."""
    plan = Plan.of(method, body.grid, bool(body.medium))
    return _by_aggregation(body, plan) if plan.aggregates else _on_grids(body, plan, coarsener)


def _by_aggregation(body: Body, plan: Plan) -> AggregationHierarchy:
    require_memory(solve_bytes(body, plan), body.grid)
    if not plan.compiled:
        return AggregationHierarchy(SparseSolidSystem(body), plan)
    from bsr_cli.multigrid.aggregation.compiled import CompiledSolidSystem

    return AggregationHierarchy(CompiledSolidSystem(body), plan)


def _on_grids(body: Body, plan: Plan, coarsener: Coarsener | None) -> GridHierarchy:
    method = plan.method
    grids = grid_sequence(body.grid, plan)
    if coarsener or len(grids) == 1:
        plan = replace(plan, compiled=False)
    require_memory(solve_bytes(body, plan), body.grid)
    floor, finest = method.compliance_floor or 0, MixedOperator(body)
    in_cycle = preconditioner_body(body, floor, plan.dtype) if len(grids) > 1 else body
    operator = finest if in_cycle is body else MixedOperator(in_cycle)
    levels, coarsener = list[Level](), coarsener or coarsener_of(method, grids)
    while coarsening := coarsener(matrices := LevelMatrices(operator, plan)):
        levels.append(_level(matrices, coarsening, is_finest=not levels))
        operator = coarsening.operator
    direct = DirectSolver(operator, plan.dtype is np.float32)
    if plan.compiled:
        from bsr_cli.multigrid.compiled.layout import KernelLayout
        from bsr_cli.multigrid.compiled.level import CompiledSystem

        system: System = CompiledSystem(body, plan) if body.medium else levels[0]
        return GridHierarchy(system, levels, KernelLayout(operator.body, plan.dtype), direct, plan)
    system = levels[0] if levels and not body.medium else SparseSystem(finest)
    return GridHierarchy(system, levels, SparseSystem(MixedOperator(operator.body)), direct, plan)


def without_finest(hierarchy: GridHierarchy) -> GridHierarchy:
    """Return the hierarchy of one material that starts one level further down."""
    plan, (_, top, *below), levels = hierarchy.plan, hierarchy.layouts, hierarchy.levels[1:]
    if not levels:
        system = SparseSystem(MixedOperator(top.body))
        return GridHierarchy(system, [], system, hierarchy.direct, plan)
    if plan.compiled:  # its finest level keeps x in double precision
        from bsr_cli.multigrid.compiled.level import CompiledLevel

        levels[0] = CompiledLevel(top.body, below[0].body, plan, is_finest=True)
    return GridHierarchy(levels[0], levels, below[-1], hierarchy.direct, plan)


def _level(matrices: LevelMatrices, coarsening: Coarsening, is_finest: bool) -> Level:
    plan = matrices.plan
    if not plan.compiled:
        return SparseLevel(matrices, step_on(matrices), *coarsening.transfers())
    from bsr_cli.multigrid.compiled.level import CompiledLevel  # Numba is slow to import

    return CompiledLevel(matrices.body, coarsening.operator.body, plan, is_finest)
