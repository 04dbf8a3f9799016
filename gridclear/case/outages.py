"""From the table of outages to what each element can do in each period."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

import numpy as np

from gridclear.case.arrays import Bools, Floats
from gridclear.case.cautions import hours_between
from gridclear.case.columns import Table
from gridclear.case.elements import find_element
from gridclear.case.findings import quote, some

TABLES = "lines", "hvdc_links", "thermal_units", "profiled_units", "storage_units"


class Availability(NamedTuple):
    """[element, T], or [element, 1] for a table with no outage."""

    out: Bools
    max_mw: Floats  # inf where it is whole, and 0 where it is out


def build_availability(tables: Mapping[str, Table], start: datetime | None) -> dict[str, Availability]:
    """Where outages overlap, the deepest holds."""
    outages = tables["outages"]
    found = {
        name: Availability(np.zeros(shape := (len(tables[name].ids), 1), bool), np.full(shape, np.inf))
        for name in TABLES
    }
    spans, caps = outage_spans(outages, start), outages.numbers("max_mw")
    for row, name in enumerate(outages.values("element")):
        if name is not None and (place := find_element(name, TABLES, tables, outages, row, "element")):
            table, element = place
            out, most = found[table] = Availability(*map(outages.spread, found[table]))
            out[element, spans[row]] |= np.isnan(caps[row])
            most[element, spans[row]] = np.minimum(most[element, spans[row]], np.nan_to_num(caps[row]))
    return found


def outage_spans(outages: Table, start: datetime | None) -> list[slice]:
    """A period is out if any part of it is."""
    periods, step_h = outages.source.periods, outages.source.step_h
    first, last = outages.numbers("first_period"), outages.numbers("last_period")
    for field, values, time in (("first_period", first, "start"), ("last_period", last, "end")):
        outages.reject(outages.stated(field) & outages.stated(time), time, f"cannot be given together with `{field}`")
        if periods is not None:
            outages.reject(values >= periods, field, f"is {{}}, but periods count from 0 to {periods - 1}", values)
    begin, end = (_hours(outages, field, start) / step_h for field in ("start", "end"))
    outages.require_order("first_period", first, "last_period", last)
    outages.reject(end <= np.fmax(begin, first), "end", "must be after the outage begins")
    outages.reject(begin >= last + 1, "start", "must be before the end of `last_period`")
    split = [(abs(at - at.round()) > 1e-6) & (at > 0) & (at < (periods or 0)) for at in (begin, end)]
    if partial := [outages.ids[row] for row in np.flatnonzero(split[0] | split[1])]:
        text = f"Outages that begin or end within a period take the whole of that period: {some(partial)}."
        outages.source.findings.warnings.append(text)
    if outside := [outages.ids[row] for row in np.flatnonzero((end < 1e-6) | (begin > (periods or np.inf) - 1e-6))]:
        outages.source.findings.warnings.append(
            f"Outages that lie outside the horizon have no effect: {some(outside)}."
        )
    begin = np.nan_to_num(np.fmax(first, np.floor(begin + 1e-6)), nan=0)
    end = np.nan_to_num(np.fmax(last + 1, np.ceil(end - 1e-6)), nan=periods or 1)
    return [slice(max(int(a), 0), max(int(b), 0)) for a, b in zip(begin, end, strict=True)]


def _hours(outages: Table, field: str, start: datetime | None) -> Floats:
    """After the start of the case. A time with no offset is in the case's own zone."""
    hours = np.full(len(outages.ids), math.nan)
    for row, text in enumerate(outages.values(field)):
        if text is None:
            continue
        try:
            time = datetime.fromisoformat(text)
        except ValueError:
            outages.add(row, field, f'must be a date and time such as "2030-06-01T06:00", not {quote(text)}')
            continue
        if start is None:
            if "start_time" not in outages.source.findings.faulty[""][""]:
                outages.add(row, field, "is a time, but the case has no `start_time`")
        elif time.tzinfo is not None and start.tzinfo is None:
            outages.add(row, field, "has an offset from UTC, but the case has no `time_zone`")
        elif (time := time if time.tzinfo else time.replace(tzinfo=start.tzinfo)).utcoffset() != time.replace(
            fold=1
        ).utcoffset():
            outages.add(row, field, f"the clocks skip or repeat this time; add its offset, as in {time.isoformat()}")
        else:
            hours[row] = hours_between(start, time)
    return hours
