"""Storage units in a program."""

import numpy as np

from gridclear.case.arrays import Case, Floats
from gridclear.resources.terms import Model, Offers, Ports, Region
from gridclear.solvers.algebra import Algebra, Variables, sums_by_owner

IDLE_MW = 1e-6


class StorageModel(Model):
    """A unit's *modes* are three binaries: charging, discharging, and discharging more than it charges.

    Each exists only where a rule needs it. `export` is what the unit's bus may spill of its output.
    """

    def __init__(self, by_unit: Algebra, by_offer: Algebra, case: Case, ports: Ports, offers: Offers, region: Region):
        self._constrain, self._case, self._units = by_unit.constrain, case, case.storage
        self._all = np.ones(case.storage.retention.shape, bool)
        names, bounds = ("discharge", "charge", "export", "level"), (np.split(values, 4) for values in ports[4:])
        self.discharge, self.charge, self.export, self.level = series = list(map(by_unit.variables, names, *bounds))
        modes = [
            by_unit.variables(name, status == 1, status != 0, integer=True)
            for name, status in zip(("charging", "discharging", "exporting"), np.split(region.status, 3), strict=True)
        ]
        awards = by_offer.variables("reserve", 0, offers.high_mw, offers.cost)
        super().__init__(Variables.stack(modes), Variables.stack(series), awards)
        self._energy()
        self._modes(*modes)
        self._reserves()

    def _energy(self) -> None:
        """level[t] = level[t-1] × retention + (charge × efficiency - discharge ÷ efficiency + inflow kept) × step."""
        units, step = self._units, self._case.step_h
        terms = [
            (1, self.level),
            (-units.retention, self.level.lagged(1, units.initial_level_mwh)),
            (-units.charge_efficiency * step, self.charge),
            (step / units.discharge_efficiency, self.discharge),
        ]
        self._constrain("energy", self._all, terms, 0, units.inflow_mw * step)

    def _modes(self, charging: Variables, discharging: Variables, exporting: Variables) -> None:
        """minimum × mode ≤ rate ≤ maximum × mode; export ≤ max(discharge - charge, 0)."""
        constrain, units = self._constrain, self._units
        for name, rate, mode, least in (
            ("charge", self.charge, charging, units.min_charge_mw),
            ("discharge", self.discharge, discharging, units.min_discharge_mw),
        ):
            constrain(f"max_{name}", self._all, [(1, rate), (-rate.upper, mode)], upper=0)
            constrain(f"min_{name}", self._all, [(1, rate), (-least, mode)], lower=0)
        constrain("one_mode", ~units.simultaneous, [(1, charging), (1, discharging)], upper=1)
        constrain("export_of_discharge", self._all, [(1, self.export), (-1, self.discharge)], upper=0)
        both, most = units.simultaneous & (self.export.column >= 0), units.max_charge_mw
        constrain("max_export", both, [(1, self.export), (-self.export.upper, exporting)], upper=0)
        net = [(1, self.export), (-1, self.discharge), (1, self.charge), (most, exporting)]
        constrain("net_export", both, net, upper=most)

    def _reserves(self) -> None:
        """Awards fit the unused rate, and the energy in store or the room for it over their duration."""
        case, units, offers = self._case, self._units, self._case.storage_offers
        down, hours = case.reserves.downward[offers.product], case.reserves.duration_h[offers.product, None]
        drawn, stored = hours / units.discharge_efficiency[offers.unit], hours * units.charge_efficiency[offers.unit]
        for name, chosen, sign, rate, energy, level in (
            ("up", ~down, 1, units.max_discharge_mw, drawn, -units.min_level_mwh),
            ("down", down, -1, units.max_charge_mw, stored, units.max_level_mwh),
        ):
            if chosen.any():
                held, needed = (sums_by_owner(offers.unit, len(rate), self.reserve, chosen, w) for w in (1, energy))
                self._constrain(
                    f"rate_{name}", self._all, [*held, (sign, self.discharge), (-sign, self.charge)], upper=rate
                )
                self._constrain(f"energy_{name}", self._all, [*needed, (-sign, self.level)], upper=level)

    def decisions(self, x: Floats) -> Floats:
        """A mode is fractional only where the solution breaks its rule."""
        units, rates = self._units, np.array([self.charge.value(x), self.discharge.value(x)])
        least, running = np.array([units.min_charge_mw, units.min_discharge_mw]), rates > IDLE_MW
        share = np.where(rates < least - IDLE_MW, rates / np.maximum(least, IDLE_MW), 1) * running
        clash = running.all(0) & ~units.simultaneous
        share = np.where(clash, np.clip(share * rates / (rates.sum(0) + IDLE_MW), 0.01, 0.99), share)
        export = self.export.value(x)
        exporting = np.where(export > np.maximum(rates[1] - rates[0], 0) + IDLE_MW, 0.4, export > IDLE_MW)
        return np.where(self.on.column >= 0, np.concatenate([*share, exporting]), self.on.lower)
