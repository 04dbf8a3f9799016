"""PyPSA's global constraints, and its generators' limits on energy."""

import numpy as np

from gridclear.case.arrays import Floats
from gridclear.case.findings import place, quote
from gridclear.formats.components import Components
from gridclear.formats.pypsa.generators import Terms
from gridclear.formats.pypsa.network import Network
from gridclear.formats.pypsa.storage import Reservoirs
from gridclear.formats.tables.cells import as_name

_ON_EXPANSION = (
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
    "tech_capacity_expansion_limit",
)
_SIDES = {"<=": ("max",), ">=": ("min",), "==": ("min", "max"), "=": ("min", "max")}


def add_energy_limits(network: Network, units: Components, outputs: list[Terms]) -> None:
    low, high = units.numbers("e_sum_min", -np.inf), units.numbers("e_sum_max", np.inf)
    for k in np.flatnonzero((low > -np.inf) | (high < np.inf)):
        bounds = {side: float(mwh) for side, mwh in (("min", low[k]), ("max", high[k])) if np.isfinite(mwh)}
        share = network.weighting("generators") / network.step_h
        _add(network, f"{units.ids[k]} e_sum", {key: weight * share for key, weight in outputs[k].items()}, bounds)


def add_global_constraints(
    network: Network, units: Components, outputs: list[Terms], reservoirs: list[Reservoirs]
) -> None:
    rules, log = network.components("global_constraints"), network.log
    carriers = network.store.static("carriers")
    dated = ~np.isnan(rules.numbers("investment_period", np.nan))
    rules.refuse(dated, "investment_period", "investment periods are not modelled")
    columns = (rules.texts("type", "primary_energy"), rules.texts("carrier_attribute", "co2_emissions"))
    for name, kind, key, sense, constant in zip(
        rules.ids, *columns, rules.texts("sense", "=="), rules.numbers("constant", 0.0).tolist(), strict=True
    ):
        element = place(rules.name, name)
        if kind in _ON_EXPANSION or (sense, constant) in (("<=", np.inf), (">=", -np.inf)):
            continue
        if kind not in ("primary_energy", "operational_limit"):
            log.refuse(element, "type", f"{quote(kind)} is not modelled; primary_energy and operational_limit are")
            continue
        if sense not in _SIDES:
            log.refuse(element, "sense", f"must be <=, >= or ==, not {quote(sense)}")
            continue
        rates = {key: 1.0}
        if kind == "primary_energy":
            column = key if key in carriers.keys else as_name(key)
            if column not in carriers.keys and key != "co2_emissions":
                log.refuse(element, "carrier_attribute", f"the carriers have no attribute {quote(key)}")
            rates = dict(zip(carriers.ids, carriers.numbers(column, 0.0).tolist(), strict=True))
        used = [carrier for names in (units.texts("carrier"), *(r.carriers for r in reservoirs)) for carrier in names]
        unlisted, spellings = [c for c in dict.fromkeys(used) if c and c not in rates], {as_name(c): c for c in rates}
        for carrier in (carrier for carrier in unlisted if as_name(carrier) in spellings):
            log.refuse(element, "", f"counts {quote(spellings[as_name(carrier)])}, but some write it {quote(carrier)}")
        if kind == "primary_energy":
            log.note("These carriers are not in the list of carriers, so count for nothing in a limit: {}.", unlisted)
        weights = np.array([rates.get(carrier, 0.0) for carrier in units.texts("carrier")])
        if kind == "primary_energy":
            weights[weights != 0] /= network.constant(units.where(weights != 0), "efficiency", 1.0)
        terms = _outputs(outputs, weights * network.weighting("generators") / network.step_h)
        for reservoir in reservoirs:
            terms |= _depletion(network, reservoir, rates, name)
        if terms:
            _add(network, name, terms, dict.fromkeys(_SIDES[sense], constant))
        else:
            log.note("These global constraints limit nothing, and are left out: {}.", [name])


def _outputs(outputs: list[Terms], weights: Floats) -> Terms:
    return {key: float(weights[k]) * share for k in np.flatnonzero(weights) for key, share in outputs[k].items()}


def _depletion(network: Network, reservoir: Reservoirs, rates: dict[str, float], rule: str) -> Terms:
    weights = np.array([rates.get(carrier, 0.0) for carrier in reservoir.carriers]) * ~reservoir.cyclic
    if not weights.any():
        return {}
    cause = f"{quote(rule)} counts the fall of its level, which is modelled only with no loss and no inflow"
    reservoir.table.refuse((weights != 0) & ~reservoir.lossless, "carrier", cause)
    return _outputs([{key: 1.0} for key in reservoir.elements], weights * network.weighting("stores") / network.step_h)


def _add(network: Network, name: str, terms: Terms, bounds: dict[str, float]) -> None:
    name = network.add("constraints", name, "global", {"terms": terms, "over": "horizon", **bounds})
    if network.periods < network.store.periods:
        network.log.note("These limits hold in full over the chosen days, though stated for all snapshots: {}.", [name])
