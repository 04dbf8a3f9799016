"""Small workbooks with notes, for a user to fill with a market of their own."""

from collections.abc import Sequence
from typing import Any

from gridclear.errors import InputError, Problem

TEMPLATES = ("zonal", "nodal")

Sheets = dict[str, list[Sequence[Any]]]  # the rows of each, from its header

_DAY = "2030-01-14"
_LOAD = (62, 59, 57, 56, 57, 61, 71, 83, 89, 90, 89, 88, 86, 85, 85, 87, 93, 100, 99, 95, 88, 80, 72, 66)  # % of peak
_WIND = (78, 80, 82, 79, 74, 68, 61, 55, 48, 42, 38, 35, 33, 31, 30, 28, 27, 29, 34, 41, 50, 58, 65, 70)
_SUN = (0, 0, 0, 0, 0, 0, 0, 3, 16, 37, 56, 69, 73, 67, 51, 29, 8, 0, 0, 0, 0, 0, 0, 0)

_NOTES = {
    "case": "Settings for the whole market.",
    "buses": "Where power is bought and sold. Each has its own price. A zonal market has one bus for each zone.",
    "buses.load_mw": "Fixed load: a row for each period, a column for each bus. Its times set the start and the step.",
    "hvdc_links": "Transfer capacity (NTC) between zones. min_mw is the limit in reverse; empty means minus max_mw.",
    "hvdc_links.max_mw": "Only the periods that differ from the link's own max_mw.",
    "lines": "The grid. Flows follow the reactances. The emergency limit holds after a contingency.",
    "contingencies.lines": "Losses of lines that the schedule must survive. Rows with one id are lost together.",
    "thermal_units": "Units that are switched on and off. initial_status_h is hours on before the day, or off if < 0.",
    "thermal.offer_blocks": "Offers in $/MWh, stacked from 0 MW at rising prices. Add a time column to vary them.",
    "thermal.startup_costs": "What a start costs, in $.",
    "thermal.reserve_offers": "Which units may hold which reserve, and at what price.",
    "profiled_units": "Wind, solar, run-of-river and imports: any output up to max_mw.",
    "profiled.max_mw": "What each of them has available, by period.",
    "storage_units": "Batteries and pumped storage.",
    "reserves": "Reserve products and how much of each is needed.",
    "hubs.buses": "A hub's price is the weighted mean of its buses' prices.",
    "outages": "Add a row such as: repair | {example} | 2030-01-14 16:00 | 2030-01-14 20:00. max_mw makes it a derate.",
    "constraints": "Limits on weighted sums of outputs, over each period (MW), each day or the horizon (MWh).",
    "constraints.terms": "The elements that each limit sums, and their weights.",
}
_GENERAL = (
    "Replace the rows with your own. Keep the names of the sheets and of the columns.",
    "Only buses is required: delete the sheets and columns that you do not need.",
    "An empty cell takes the default. none means no limit. series means that the values are in the field's own sheet.",
    "A sheet or column that is named notes, or begins with #, is skipped.",
    "To clear it, drop it on gridclear's page, or run: gridclear solve {name}.xlsx -o result.json",
)


def template_bytes(name: str) -> bytes:
    """One of `TEMPLATES`, as an .xlsx workbook that clears as it is."""
    from gridclear.formats.tables.saving import Table, to_workbook

    if name not in TEMPLATES:
        raise InputError([Problem("", "template", f"must be {' or '.join(TEMPLATES)}, not {name[:40]!r}")])
    sheets, example = (_zonal(), "thermal_units.ccgt_1") if name == "zonal" else (_nodal(), "lines.hill-city")
    notes = [("all", text.format(name=name)) for text in _GENERAL]
    notes += [(sheet, _NOTES[sheet].format(example=example)) for sheet in sheets]
    return to_workbook(
        Table(
            title,
            rows[0],
            rows[1:],
            [max(16, *(len(str(c)) + 3 for c in column)) for column in zip(*rows, strict=True)],
        )
        for title, rows in ({"notes": [("sheet", "what it holds"), *notes]} | sheets).items()
    )


def _by_hour(**columns: tuple[int, Sequence[int]]) -> list[Sequence[Any]]:
    """A column for each peak and shape."""
    rows = [(f"{_DAY} {h:02}:00", *(peak * shape[h] // 100 for peak, shape in columns.values())) for h in range(24)]
    return [("time", *columns), *rows]


_SETTINGS = ("field", "value", "notes")
_PENALTY = ("balance_penalty", 3000, "$/MWh of load that is shed, and so the highest price.")
_THERMAL = ("id", "bus", "fuel", "min_mw", "min_up_h", "min_down_h", "initial_status_h", "initial_output_mw")
_STORAGE = ("id", "bus", "fuel", "max_level_mwh", "max_charge_mw", "max_discharge_mw", "charge_efficiency")
_OUTAGES = ("id", "element", "start", "end", "max_mw")


def _zonal() -> Sheets:
    return {
        "case": [_SETTINGS, ("name", "Three zones", "A name for people."), _PENALTY],
        "buses": [("id", "zone"), ("North", "North"), ("Centre", "Centre"), ("South", "South")],
        "buses.load_mw": _by_hour(North=(400, _LOAD), Centre=(1100, _LOAD), South=(700, _LOAD)),
        "hvdc_links": [
            ("id", "from_bus", "to_bus", "max_mw", "min_mw"),
            ("North-Centre", "North", "Centre", 500, -500),
            ("Centre-South", "Centre", "South", 300, -250),
        ],
        "thermal_units": [
            _THERMAL,
            ("dam", "North", "hydro", 0, None, None, 24, 100),
            ("coal", "Centre", "coal", 200, 8, 8, 24, 300),
            ("ccgt_1", "Centre", "gas", 120, 4, 2, -6, None),
            ("ccgt_2", "South", "gas", 100, 4, 2, 24, 150),
            ("peaker", "South", "oil", 20, 1, 1, -24, None),
        ],
        "thermal.offer_blocks": [
            ("id", "block", "mw", "price"),
            ("dam", 1, 400, 12),
            ("dam", 2, 400, 28),
            ("coal", 1, 350, 38),
            ("coal", 2, 150, 44),
            ("ccgt_1", 1, 250, 52),
            ("ccgt_1", 2, 150, 60),
            ("ccgt_2", 1, 300, 56),
            ("ccgt_2", 2, 150, 66),
            ("peaker", 1, 400, 140),
        ],
        "thermal.startup_costs": [("id", "cost"), ("coal", 20000), ("ccgt_1", 4000), ("ccgt_2", 4000), ("peaker", 500)],
        "profiled_units": [
            ("id", "bus", "fuel", "max_mw", "price"),
            ("wind", "North", "wind", "series", 0),
            ("solar", "South", "solar", "series", 0),
        ],
        "profiled.max_mw": _by_hour(wind=(600, _WIND), solar=(400, _SUN)),
        "storage_units": [_STORAGE, ("battery", "South", "storage", 200, 50, 50, 0.88)],
        "outages": [_OUTAGES],
    }


def _nodal() -> Sheets:
    lines = [
        ("coast-hill", "coast", "hill", 0.03, 400, 480),
        ("coast-port", "coast", "port", 0.04, 400, 480),
        ("hill-city", "hill", "city", 0.03, 260, 340),
        ("hill-port", "hill", "port", 0.05, 250, 300),
        ("port-town", "port", "town", 0.03, 260, 340),
        ("town-city", "town", "city", 0.02, 250, 300),
    ]
    return {
        "case": [_SETTINGS, ("name", "Five buses", "A name for people."), _PENALTY],
        "buses": [
            ("id", "zone", "x", "y"),
            ("coast", "West", 0, 1),
            ("hill", "West", 1, 2),
            ("port", "West", 1, 0),
            ("city", "East", 3, 2),
            ("town", "East", 3, 0),
        ],
        "buses.load_mw": _by_hour(port=(150, _LOAD), city=(450, _LOAD), town=(180, _LOAD)),
        "lines": [("id", "from_bus", "to_bus", "reactance_pu", "normal_limit_mw", "emergency_limit_mw"), *lines],
        "contingencies.lines": [("id", "line"), *((f"lose {line[0]}", line[0]) for line in lines)],
        "thermal_units": [
            _THERMAL,
            ("coal", "hill", "coal", 100, 8, 8, 24, 200),
            ("ccgt", "city", "gas", 80, 4, 2, 24, 100),
            ("peaker", "town", "oil", 10, 1, 1, -24, None),
        ],
        "thermal.offer_blocks": [
            ("id", "block", "mw", "price"),
            ("coal", 1, 300, 30),
            ("coal", 2, 150, 36),
            ("ccgt", 1, 180, 52),
            ("ccgt", 2, 100, 60),
            ("peaker", 1, 200, 140),
        ],
        "thermal.startup_costs": [("id", "cost"), ("coal", 15000), ("ccgt", 3000), ("peaker", 400)],
        "reserves": [("id", "kind", "requirement_mw", "shortfall_penalty"), ("spin", "spinning", 50, 500)],
        "thermal.reserve_offers": [
            ("id", "product", "price", "max_mw"),
            ("coal", "spin", 2, 40),
            ("ccgt", "spin", 4, 60),
            ("peaker", "spin", 6, 100),
        ],
        "profiled_units": [("id", "bus", "fuel", "max_mw", "price"), ("wind", "coast", "wind", "series", 0)],
        "profiled.max_mw": _by_hour(wind=(300, _WIND)),
        "storage_units": [_STORAGE, ("battery", "city", "storage", 100, 25, 25, 0.88)],
        "hubs.buses": [("id", "bus", "weight"), ("East hub", "city", 3), ("East hub", "town", 1)],
        "outages": [_OUTAGES],
    }
