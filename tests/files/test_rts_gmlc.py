"""RTS-GMLC's tables, on a system of two buses and two periods a day."""

import pytest

from gridclear.errors import InputError, TooLargeError
from gridclear.formats import ReadLimits, read_both
from tests.files.pypsa_networks import zipped

SOURCE = {
    "bus": "Bus ID,MW Load,Area,lat,lng\n1,30,1,33.5,-113\n2,10,1,34,-114\n",
    "branch": "UID,From Bus,To Bus,R,X,Cont Rating,LTE Rating,STE Rating,Tr Ratio\nA1,1,2,0.01,0.1,50,60,70,1.02\n",
    "dc_branch": "UID,From Bus,To Bus,MW Load\nDC1,1,2,15\n",
    "gen": "GEN UID,Bus ID,Unit Type,Category,Fuel,MW Inj,PMax MW,PMin MW,Min Down Time Hr,Min Up Time Hr,"
    "Ramp Rate MW/Min,Start Time Cold Hr,Start Time Warm Hr,Start Time Hot Hr,Start Heat Cold MBTU,"
    "Start Heat Warm MBTU,Start Heat Hot MBTU,Non Fuel Start Cost $,Fuel Price $/MMBTU,Output_pct_0,Output_pct_1,"
    "Output_pct_2,HR_avg_0,HR_incr_1,HR_incr_2,VOM,Pump Load MW,Storage Roundtrip Efficiency\n"
    "coal,1,STEAM,Coal,Coal,70,100,40,4,8,2,12,3,1,300,200,100,5,2,0.4,1,NA,12000,9000,NA,1,0,0\n"
    "wind,2,WIND,Wind,Wind,0,50,0,0,0,50,0,0,0,0,0,0,0,0,0,0,NA,0,0,NA,0,0,0\n"
    "cell,2,STORAGE,Storage,Storage,0,20,0,0,0,20,0,0,0,0,0,0,0,0,0,0,NA,0,0,NA,0,10,81\n",
    "storage": "GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position\ncell,H,0.06,0.03,head\ncell,T,1,1,tail\n",
    "reserves": "Reserve Product,Timeframe (sec),Requirement (MW),Eligible Regions,Eligible Device SubCategories,"
    'Direction\nReg_Down,300,7,"(1,2)","(Coal,Wind)",Down\n',
    "simulation_objects": "Simulation_Parameters,DAY_AHEAD\nPeriod_Resolution,43200\n",
    "timeseries_pointers": "Simulation,Category,Object,Parameter,Data File\n"
    "DAY_AHEAD,Area,1,MW Load,../series/LOAD.csv\nDAY_AHEAD,Generator,wind,PMax MW,../series/load.csv\n"
    "DAY_AHEAD,Reserve,Reg_Down,Requirement,../series/reg.csv\nREAL_TIME,Area,1,MW Load,../series/absent.csv\n",
}
FILES = {f"RTS_Data/SourceData/{name}.csv": text for name, text in SOURCE.items()} | {
    "RTS_Data/series/Load.csv": "Year,Month,Day,Period,1,wind\n2020,2,28,1,40,1\n2020,2,28,2,44,2\n"
    "2020,2,29,2,60,4\n2020,2,29,1,48,3\n2020,3,1,1,80,5\n2020,3,1,2,100,6\n",
    "RTS_Data/series/reg.csv": "Year,Month,Day,1,2\n2020,2,28,1,2\n2020,2,29,3,4\n2020,3,1,5,6\n",
}
DAYS = {"first_day": "2020-02-29", "last_day": "2020-03-01"}


def test_the_chosen_days_are_read():
    case, _ = read_both(zipped(FILES), **DAYS, n_1=True, emergency_rating="B")
    assert (case["start_time"], case["periods"], case["step_minutes"]) == ("2020-02-29T00:00:00", 4, 720)
    assert case["buses"]["2"] == {"load_mw": [12, 15, 20, 25], "zone": "1", "x": -114, "y": 34}
    assert case["profiled_units"]["wind"] == {"bus": "2", "fuel": "Wind", "max_mw": [3, 4, 5, 6]}
    assert case["reserves"]["Reg_Down"]["requirement_mw"] == [3, 4, 5, 6]
    assert case["reserves"]["Reg_Down"]["kind"] == "spinning_down"
    line, coal, cell = case["lines"]["A1"], case["thermal_units"]["coal"], case["storage_units"]["cell"]
    assert (line["reactance_pu"], line["emergency_limit_mw"]) == pytest.approx((0.102, 60))
    assert coal["cost_curve"] == [{"mw": 40, "cost_per_h": 1000}, {"mw": 100, "cost_per_h": 1000 + 60 * 19}]
    assert coal["startup_costs"] == [{"delay_h": 4, "cost": 405}, {"delay_h": 12, "cost": 605}]
    assert (coal["ramp_up_mw_per_h"], coal["reserve_offers"]) == (120, {"Reg_Down": {"max_mw": 10}})
    assert (cell["max_level_mwh"], cell["max_charge_mw"], cell["charge_efficiency"]) == pytest.approx((60, 10, 0.9))
    assert (list(case["contingencies"]), case["hvdc_links"]["DC1"]["max_mw"]) == (["A1"], 15)


@pytest.mark.parametrize("folder", ["", "RTS_Data", "RTS_Data/SourceData"])
def test_a_folder_gives_its_first_day_and_says_so(tmp_path, folder):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    document, case = read_both(tmp_path / folder)
    assert document["buses"]["1"]["load_mw"] == [30, 33]
    assert any("--first-day" in note for note in case.warnings)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("wind,PMax MW", "coal,PMax MW", "timeseries_pointers.coal, pmax_mw: this series"),
        ("../series/reg.csv", "../../../reg.csv", "it is not there"),
        ("2020,3,1,2,100,6\n", "", "2020-03-01: has 1 rows"),
        ("2020,3,1,2,100,6", "2020,3,1,2,,6", "load.csv, row 7, 1: needs a finite number"),
        ("2020,3,1,5,6\n", "", "last_day: the series run from 2020-02-28 to 2020-02-29"),
        ("0.4,1,NA", "40,100,NA", "gen.coal, Output_pct"),
        ("Fuel Price", "Fuel Cost", "fuel_price_per_mmbtu: this column is missing"),
    ],
)
def test_refusals(old, new, message):
    with pytest.raises(InputError, match=message):
        read_both(zipped({name: text.replace(old, new) for name, text in FILES.items()}), **DAYS)


def test_limits():
    with pytest.raises(TooLargeError):
        read_both(zipped(FILES), ReadLimits(max_unzipped_bytes=len(zipped(FILES)) - 1), **DAYS)
    padded = {name: text + "\n" * 100_000 for name, text in FILES.items()}
    with pytest.raises(TooLargeError, match="unpack"):
        read_both(zipped(padded), ReadLimits(max_unzipped_bytes=150_000), **DAYS)


def test_the_real_costs_are_those_of_its_matpower_form(shared):
    def costs(name):
        """Of a cold start and an hour at full output. The nuclear unit's incremental heat rate is 0 in the tables."""
        units = read_both(shared / "cases/peers" / name)[0]["thermal_units"].values()
        burning = [unit for unit in units if unit.get("fuel") in ("Coal", "Oil", "NG")]
        return [unit["startup_costs"][-1]["cost"] + unit["cost_curve"][-1]["cost_per_h"] for unit in burning]

    assert len(ours := costs("rts-gmlc.zip")) == 72
    assert ours == pytest.approx(costs("RTS_GMLC.m"), abs=0.01)
