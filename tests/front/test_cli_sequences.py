"""The commands on several results: windows, real time and comparisons; and what they take of convert's flags."""

import json
from pathlib import Path

import pytest

from gridclear.examples import template_bytes
from tests.service.cases import GRID, day_ahead, real_time, tiny


def save(name, case):
    Path(name).write_text(json.dumps(case))
    return name


def rows(text):
    return [line.split() for line in text.splitlines()]


def test_a_grid_is_solved_checked_and_explained_with_its_tables(run):
    Path("pair.m").write_bytes(GRID)
    Path("load.csv").write_text("load_mw\n50\n120\n")
    flags = "--load-profile", "load.csv", "--n-1"
    assert run("solve", "pair.m", *flags, "-o", "load.csv")[0] == 2
    assert run("solve", "pair.m", *flags, "--gap", "0.5%", "-q", "-o", "result.json")[0] == 0
    result = json.loads(Path("result.json").read_text())
    assert (result["total_cost"], result["options"]["gap"]) == (pytest.approx(150 * 20 + 20 * 50), 0.005)
    assert run("check", "pair.m", "result.json", *flags)[0] == 0
    assert ["price", "50.00"] in rows(run("explain", "pair.m", "result.json", *flags, "--bus", 2, "--period", 1)[1])


def test_solve_follows_on_from_a_result(run):
    day = tiny()
    day["thermal_units"]["dear"] |= {"min_mw": 10, "min_up_h": 3}  # it starts in the second hour
    run("solve", save("day.json", day), "-q", "-o", "first.json")
    save("quiet.json", day | {"buses": {"a": {"load_mw": 50}}})
    for period, on in ((0, [0, 0]), (1, [1, 1])):
        after = "--after", "first.json", "--after-period", period
        assert run("solve", "quiet.json", *after, "-q", "-o", "next.json")[0] == 0
        assert json.loads(Path("next.json").read_text())["thermal_units"]["dear"]["on"] == on
        assert run("check", "quiet.json", "next.json", *after)[0] == 0
    assert run("solve", "quiet.json", "--after", "first.json", "-o", "first.json")[0] == 2


def test_windows_show_in_the_progress_and_the_summary(run):
    code, out, err = run("solve", save("days.json", tiny()), "--window-h", 1, "--keep-h", 1, "-o", "result.json")
    assert code == 0 and "window 1/" in err and "windows proven" in out
    assert any(row[:5] == ["1", "0", "to", "0", "optimal"] for row in rows(out))
    assert run("check", "days.json", "result.json")[0] == run("export", "result.json", "-o", "tables")[0] == 0


def test_real_time_shows_both_markets_and_is_audited_against_the_day_ahead_result(run):
    run("solve", save("day.json", day_ahead()), "-q", "-o", "day-ahead.json")
    code, out, _ = run("solve", save("now.json", real_time()), "--day-ahead", "day-ahead.json", "-o", "result.json")
    assert code == 0 and ["Buyers", "pay", "3,750.00", "250.00"] in rows(out)  # half an hour of 150 and 10 MW, at 50
    assert run("check", "now.json", "result.json", "--day-ahead", "day-ahead.json")[0] == 0
    run("solve", save("day.json", day_ahead() | {"buses": {"a": {"load_mw": 140}}}), "-q", "-o", "other.json")
    assert run("check", "now.json", "result.json", "--day-ahead", "other.json")[0] == 1
    assert run("explain", "now.json", "result.json", "--unit", "dear")[0] == 0
    assert run("export", "result.json", "-o", "result.xlsx")[0] == 0


def test_chained_real_time_runs_share_a_limit_over_the_horizon(run):
    quota = {"quota": {"terms": {"thermal_units.dear": 1}, "max": 1000, "over": "horizon"}}
    run("solve", save("day.json", day_ahead() | {"constraints": quota}), "-q", "-o", "day-ahead.json")
    flags = ["--day-ahead", "day-ahead.json"]
    for start in ("01:00", "01:30"):
        save("now.json", real_time(start) | {"constraints": quota})
        assert run("solve", "now.json", *flags, "-q", "-o", f"{start}.json")[0] == 0
        assert run("check", "now.json", f"{start}.json", *flags)[0] == 0
        flags += ["--after", f"{start}.json"]
    assert json.loads(Path("01:30.json").read_text())["constraints"]["quota"]["value"] == pytest.approx([40])


def test_the_summary_totals_by_label_and_names_the_constraints_that_bind(run):
    """The cheap unit may make 200 of the 250 MWh, so one more saves 50 − 20."""
    case = tiny(hubs={"centre": {"buses": {"a": 1}}}, buses={"a": {"load_mw": [100, 150], "zone": "north"}})
    case["constraints"] = {"quota": {"terms": {"thermal_units.cheap": 1}, "max": 200, "over": "horizon"}}
    for name, fuel in (("cheap", "coal"), ("dear", "gas")):
        case["thermal_units"][name]["fuel"] = fuel
    shown = rows(run("solve", save("labels.json", case), "-o", "result.json")[1])
    assert (
        ["coal", "200"] in shown and ["north", "250", "250", "50.00"] in shown and ["centre", *["50.00"] * 3] in shown
    )
    assert ["quota", "horizon", "1", "of", "1", "200.0", "MWh", "30.00"] in shown
    assert run("export", "result.json", "-o", "tables")[0] == 0


def test_the_parts_of_a_price_add_up_with_losses(run):
    Path("pair.m").write_bytes(GRID.replace(b"1 2 0 0.1", b"1 2 0.02 0.1"))
    run("solve", "pair.m", "--losses", "--reference-bus", 1, "-q", "-o", "result.json")
    shown = rows(run("explain", "pair.m", "result.json", "--losses", "--bus", 2, "--period", 0)[1])
    parts = {row[0]: float(row[1]) for row in shown if len(row) == 2}
    assert parts == pytest.approx({"energy": 20, "losses": 0.4, "price": 20.4}, abs=0.011)  # 2 × 0.02 × 0.5 of 20


def test_compare(run):
    run("solve", save("case.json", tiny()), "-q", "-o", "a.json")
    run("solve", save("case.json", tiny(buses={"a": {"load_mw": [100, 160]}})), "-q", "-o", "b.json.gz")
    code, out, _ = run("compare", "a.json", "b.json.gz")
    assert code == 0 and ["Total", "cost", "5,900.00", "6,400.00", "+500.00"] in rows(out)
    assert any(row[:4] == ["thermal_units.dear", "30.0", "40.0", "+10.0"] for row in rows(out))
    assert json.loads(run("compare", "b.json.gz", "a.json", "--json")[1])["total_cost"]["change"] == pytest.approx(-500)
    code, _, err = run("compare", "a.json", "case.json")
    assert code == 2 and "case.json, format: must be a result" in err
    assert run("compare", "a.json", "0" * 32)[0] == 2


@pytest.mark.parametrize("name", ["zonal", "nodal"])
def test_a_template_keeps_its_notes_and_spares_an_edited_copy(run, name):
    assert run("example", "--template", name)[0] == 0
    assert Path(f"{name}.xlsx").read_bytes() == template_bytes(name)
    assert run("example", "--template", name)[0] == run("example", "--template", name, "--buses", 3, "-o", "-")[0] == 2
    assert json.loads(run("example", "--template", name, "-o", "-")[1])["thermal_units"]
