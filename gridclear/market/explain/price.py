"""The parts of one price: the reference's, the losses', each binding limit's and constraint's, and the cap's."""

from typing import Any

import numpy as np

from gridclear.case.arrays import Case, Floats, Ints
from gridclear.errors import InputError, Problem
from gridclear.market.explain.area import PriceArea
from gridclear.market.explain.constraints import Charges
from gridclear.market.explain.reading import WORDED, Document, check_period, per_mwh, reading_result, some
from gridclear.market.explain.transfer import TransferFlows
from gridclear.market.reference import island_of_bus, reference_weights

NEGLIGIBLE = 1e-9
LISTED = 10

Entry = dict[str, Any]


def explain_price(case: Case, result: Document, bus: str, period: int) -> Entry:
    """``lmp = energy + congestion + loss``, and ``congestion = Σ contribution + cap + residual``.

    `bus` may be a hub, each of whose parts is the weighted mean of its buses'.
    """
    share = _shares(case, bus)
    check_period(case, period)
    islands, members, is_hub = island_of_bus(case), np.flatnonzero(share), bus not in case.buses.ids
    island, ids = islands[:, period], case.buses.ids
    with reading_result():
        entries, named = [result["buses"][name] for name in ids], result["options"]["reference_bus"]

        def by_bus(key: str, absent: Any = None) -> Floats:
            stated = np.array([absent is None or entry.get(key) is not None for entry in entries])
            found = np.array(
                [entry[key][period] if has else 0 for entry, has in zip(entries, stated, strict=True)], float
            )
            return found if absent is None else np.where(stated, found, absent)

        values = {key: by_bus(key) for key in ("lmp", "energy", "congestion")}
        values |= {key: by_bus(key, 0.0) for key in ("loss", "loss_factor")}
        parts = {key: float(share @ value) + 0.0 for key, value in values.items()}
        uncapped, delivery = by_bus("uncapped_lmp", values["lmp"]), 1 - values["loss_factor"]
        weights = reference_weights(case, islands, named)[:, period]
        transfer = share - np.bincount(island, share * delivery)[island] * weights
        cap, charges = float(transfer @ (values["lmp"] - uncapped)) + 0.0, Charges(case, result)
        limits, general = _contributions(case, result, period, island, transfer, charges)
        level = (uncapped - values["loss"] - values["energy"]) / delivery
        area = None if is_hub else PriceArea(case, result, int(members[0]), period, island, uncapped, level, charges)
        at_named_bus = named is not None and (island[members] == island[ids.index(named)]).all()
    here, lines = np.isin(island, island[members]), case.lines
    out = np.flatnonzero(lines.out[:, period] & (here[lines.source] | here[lines.target]))
    cut = island[lines.source[out]] != island[lines.target[out]]
    explanation: Entry = {
        "bus": bus,
        "period": int(period),
        **parts,
        "reference": f"bus {named}" if at_named_bus else "load-weighted",
        "constraints": limits,
        "general_constraints": general,
        "cap": cap,
        "residual": parts["congestion"] - cap - sum(entry["contribution"] for entry in limits + general),
        "lines_out": [lines.ids[line] for line in out[np.argsort(~cut, kind="stable")]],
        "hub_buses": [
            {"bus": ids[k], "weight": float(share[k]), "lmp": float(values["lmp"][k])}
            for k in members[np.argsort(-share[members], kind="stable")][: LISTED * is_hub]
        ],
        **{key: getattr(area, key, []) for key in ("shared_with", "links", "priced_links", "set_by")},
    }
    sentences = _in_words(explanation, len(members))
    if area and here.sum() == 1 and (area.links or area.priced_links or area.shared_with):
        sentences = sentences[:1]  # it is its own reference, so its price has no parts
    if cut.any() and not is_hub:
        size = f"an island of {here.sum():,} buses" if here.sum() > 1 else "an island of its own"
        sentences.append(f"With {_lines(explanation['lines_out'][: cut.sum()])} out, it is in {size}.")
    elif limits and len(out):
        sentences.append(f"The flows are those with {_lines(explanation['lines_out'])} out.")
    return {**explanation, "message": " ".join(sentences + (area.sentences() if area else []))}


def _shares(case: Case, name: str) -> Floats:
    """[bus]: the weight of each in the price of a bus or a hub."""
    count, hubs = len(case.buses.ids), case.hubs
    if name in case.buses.ids:
        return 1.0 * (np.arange(count) == case.buses.ids.index(name))
    if name not in hubs.ids:
        raise InputError([Problem("", "bus", f"the case has no bus {'or hub ' * bool(hubs.ids)}{name!r}")])
    return np.bincount(hubs.term_bus, hubs.term_weight * (hubs.term_hub == hubs.ids.index(name)), count).astype(float)


def _contributions(
    case: Case, result: Document, period: int, island: Ints, transfer: Floats, charges: Charges
) -> tuple[list[Entry], list[Entry]]:
    """Of the limits of lines and interfaces, and of the general constraints on their flows."""
    binding = [e for e in result["binding_constraints"] if e["period"] == period and e.get("hvdc_link") is None]
    price, terms = charges.price[:, period], [charges.terms(table) for table in ("lines", "interfaces")]
    if not case.lines.ids or not (binding or any(price[constraint].any() for constraint, _, _ in terms)):
        return [], []
    flows = TransferFlows(case, result, period, island, transfer)
    factors = np.zeros(len(price))
    for (constraint, element, weight), flow in zip(terms, (flows.base, flows.interfaces), strict=True):
        np.add.at(factors, constraint, weight * flow[element])
    general = [
        {"constraint": name, "direction": int(np.sign(signed)), "shadow_price": abs(signed), "shift_factor": factor}
        for name, signed, factor in zip(case.constraints.ids, price.tolist(), factors.tolist(), strict=True)
    ]
    return _largest_first([{**e, "shift_factor": flows.shift_factor(e)} for e in binding]), _largest_first(general)


def _largest_first(entries: list[Entry]) -> list[Entry]:
    entries = [{**e, "contribution": -e["direction"] * e["shadow_price"] * e["shift_factor"]} for e in entries]
    return sorted((e for e in entries if abs(e["contribution"]) > NEGLIGIBLE), key=lambda e: -abs(e["contribution"]))


def _lines(names: list[str]) -> str:
    return f"line{'s' * (len(names) > 1)} {some(names)}"


def _in_words(explanation: Entry, buses: int) -> list[str]:
    def effect(amount: float, ending: str = "s") -> str:
        return f"{f'add{ending}' if amount > 0 else f'take{ending} off'} {per_mwh(abs(amount))}"

    reference, hub = explanation["reference"], explanation["hub_buses"]
    constraints = explanation["constraints"] + explanation["general_constraints"]
    constraints.sort(key=lambda entry: -abs(entry["contribution"]))
    place, energy = f"{'hub' if hub else 'bus'} {explanation['bus']}", per_mwh(explanation["energy"])
    mean = "from the references of its buses" if hub else "the load-weighted mean of its island"
    sentences = [
        f"The price at {place} in period {explanation['period']} is {per_mwh(explanation['lmp'])}.",
        f"Energy is {energy}, {mean if reference == 'load-weighted' else f'the price at {reference}'}.",
    ]
    if hub:
        named = [f"{entry['bus']} ({entry['weight']:.3g} of {per_mwh(entry['lmp'])})" for entry in hub[:WORDED]]
        named += [f"{buses - WORDED:,} more"] * (buses > WORDED)
        sentences.insert(1, f"It is the weighted mean of the prices at {', '.join(named)}.")
    for entry in constraints[:WORDED]:
        if "constraint" in entry:
            sentences.append(f"Constraint {entry['constraint']} {effect(entry['contribution'])}.")
            continue
        limit = f"line {entry['line']}" if entry.get("interface") is None else f"interface {entry['interface']}"
        outage = "" if entry["contingency"] is None else f" after contingency {entry['contingency']}"
        sentences.append(f"The limit of {limit}{outage} {effect(entry['contribution'])}.")
    if rest := constraints[WORDED:]:
        sentences.append(f"The rest ({len(rest)} more) {effect(sum(entry['contribution'] for entry in rest))}.")
    if not constraints:
        limit = "line or interface" if explanation["links"] else "flow limit"
        sentences.append(f"No {limit} moves this price away from it.")
    if abs(explanation["loss"]) > NEGLIGIBLE:
        factor = explanation["loss_factor"]
        sent = f"{'loses' if factor > 0 else 'saves'} {abs(factor):.2%} on its way".replace("%", " %")
        sentences.append(f"Losses {effect(explanation['loss'], '')}: a MW sent from here to the reference {sent}.")
    if abs(explanation["cap"]) > NEGLIGIBLE:
        sentences.append(f"Holding prices to the balance penalty {effect(explanation['cap'])}.")
    return sentences
