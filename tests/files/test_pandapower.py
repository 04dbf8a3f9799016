"""pandapower's JSON gives the flows and the cost that pandapower does, and nothing in it is run.

The figures are those of pandapower 3.1.2's `rundcopp`. With that package and pandas 2 installed,
`python -m tests.files.test_pandapower` prints them, and compares the file that pandapower itself writes.
"""

import json
import sys

import pytest

import gridclear
from gridclear.errors import InputError, TooLargeError
from gridclear.formats import ReadLimits, read_both

LINE = {"r_ohm_per_km": 0.1, "x_ohm_per_km": 0.4, "c_nf_per_km": 9, "max_i_ka": 0.5, "max_loading_percent": 90}
TRAFO = {"sn_mva": 100, "vk_percent": 12, "vkr_percent": 0.4, "pfe_kw": 60, "i0_percent": 0.5, "vn_hv_kv": 225}
TRAFO |= {"vn_lv_kv": 115, "max_loading_percent": 100, "tap_neutral": 1, "tap_pos": 4}
THREE = {"vn_hv_kv": 230, "vn_mv_kv": 112, "vn_lv_kv": 21, "sn_hv_mva": 120, "sn_mv_mva": 90, "sn_lv_mva": 60}
THREE |= {"vk_hv_percent": 11, "vk_mv_percent": 7, "vk_lv_percent": 13, "pfe_kw": 40, "i0_percent": 0.8}
THREE |= {"vkr_hv_percent": 0.3, "vkr_mv_percent": 0.31, "vkr_lv_percent": 0.32, "max_loading_percent": 100}
THREE |= {"tap_neutral": 0, "tap_pos": -2, "tap_step_percent": 1.5, "tap_step_degree": 0, "tap_changer_type": "Ratio"}
NET = {
    "bus": [
        {"name": name, "vn_kv": kv, "zone": zone}
        for name, kv, zone in zip("ABCDEFG", (220, 220, 110, 110, 20, 110, 110), "nnsssss", strict=True)
    ],
    "line": [
        {"name": "AB", "from_bus": 0, "to_bus": 1, "length_km": 60, **LINE, "parallel": 2, "df": 0.8},
        {"name": "CD", "from_bus": 2, "to_bus": 3, "length_km": 20, **LINE, "max_i_ka": 0.1},
        {"name": "open", "from_bus": 2, "to_bus": 3, "length_km": 5, **LINE},
        {"name": "CF", "from_bus": 2, "to_bus": 5, "length_km": 70, **LINE},
    ],
    "trafo": [
        {"hv_bus": 0, "lv_bus": 2, **TRAFO, "tap_side": "lv", "tap_step_percent": 1.2, "tap_step_degree": 20}
        | {"tap_changer_type": "Ratio", "parallel": 2},
        {"hv_bus": 1, "lv_bus": 3, **TRAFO, "tap_side": "hv", "tap_step_degree": 0.5, "tap_changer_type": "Ideal"},
    ],
    "trafo3w": [
        {"hv_bus": 1, "mv_bus": 3, "lv_bus": 4, **THREE, "tap_side": "mv", "tap_at_star_point": True},
        {"hv_bus": 0, "mv_bus": 2, "lv_bus": 4, **THREE, "tap_side": "hv", "shift_lv_degree": 2},
    ],
    "impedance": [{"from_bus": 0, "to_bus": 1, "rft_pu": 0.01, "xft_pu": 0.2, "xtf_pu": 0.2, "sn_mva": 200}],
    "switch": [{"bus": 3, "element": 2, "et": "l", "closed": False}, {"bus": 3, "element": 5, "et": "b"}],
    "ext_grid": [{"name": "grid", "bus": 0, "min_p_mw": 0, "max_p_mw": 400}],
    "gen": [
        {"name": "gas", "bus": 3, "p_mw": 10, "min_p_mw": 5, "max_p_mw": 150, "controllable": True, "type": "CCGT"},
        {"name": "held", "bus": 1, "p_mw": 12, "min_p_mw": 0, "max_p_mw": 50, "controllable": False},
    ],
    "sgen": [{"name": "roof", "bus": 4, "p_mw": 10, "scaling": 0.5, "type": "PV", "controllable": False}],
    "load": [
        {"bus": 2, "p_mw": 60, "scaling": 0.9, "controllable": False},
        {"bus": 5, "p_mw": 170, "controllable": False},
        {"bus": 4, "p_mw": 30, "controllable": False},
        {"bus": 6, "p_mw": 7, "controllable": False},
        {"name": "mill", "bus": 1, "p_mw": 3, "min_p_mw": 0, "max_p_mw": 15, "controllable": True},
    ],
    "shunt": [{"bus": 2, "p_mw": 0.5, "q_mvar": 1, "step": 2, "max_step": 2, "vn_kv": 100}],
    "ward": [{"bus": 1, "ps_mw": 4, "qs_mvar": 0, "pz_mw": 1, "qz_mvar": 0}],
    "poly_cost": [
        {"element": 0, "et": "ext_grid", "cp1_eur_per_mw": 20},
        {"element": 0, "et": "gen", "cp1_eur_per_mw": 45, "cp0_eur": 100},
        {"element": 4, "et": "load", "cp1_eur_per_mw": -60},
    ],
}
COST = 7880.766
FLOWS = {"AB": 29.8248, "CD": 17.1473, "impedance_0": 7.3946, "trafo_0": 59.0372, "trafo_1": 3.895}
FLOWS |= {"trafo3w_0_hv": 25.3244, "trafo3w_0_lv": 21.9286, "trafo3w_1_hv": 21.2907, "trafo3w_1_lv": 3.0714}


def as_json(net, **others):
    def frame(rows):
        columns = list(dict.fromkeys(key for row in rows for key in row))
        table = {"columns": columns, "index": [*range(len(rows))], "data": [[*map(row.get, columns)] for row in rows]}
        return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": json.dumps(table), "orient": "split"}

    content = {name: frame(rows) for name, rows in net.items()} | {"sn_mva": 1.0} | others
    return json.dumps({"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": content}).encode()


def figures(data):
    result = gridclear.clear(gridclear.read_case(data), gap=1e-9)
    return result.total_cost, {name: line["flow_mw"][0] for name, line in result["lines"].items()}


def test_cost_and_flows_are_pandapowers():
    cost, flows = figures(as_json(NET))
    assert cost == pytest.approx(COST, abs=0.01)
    assert {name: flows[name] for name in FLOWS} == pytest.approx(FLOWS, abs=1e-3)


def test_names_labels_and_places_are_kept():
    buses = [NET["bus"][0] | {"geo": '{"type": "Point", "coordinates": [9.5, 52.0]}'}, *NET["bus"][1:]]
    document, case = read_both(as_json(NET | {"bus": buses}))
    assert document["buses"]["A"] == {"load_mw": 0, "zone": "n", "x": 9.5, "y": 52}
    assert document["thermal_units"]["gas"]["fuel"] == "CCGT"
    assert document["profiled_units"] == {"roof": {"bus": "E", "fuel": "PV", "min_mw": 5, "max_mw": 5}}
    assert any("isolated" in note and "7 MW" in note for note in case.warnings)


def test_it_takes_a_load_profile_and_a_unit_table():
    tables = {"load_profile": b"hour,factor\n1,0.5\n2,1\n", "unit_data": b"id,price,min_up_h\ngas,31,4\n"}
    document, _ = read_both(as_json(NET), **tables)
    assert document["buses"]["F"]["load_mw"] == [85, 170]
    assert document["thermal_units"]["gas"]["offer_blocks"] == [{"mw": 150, "price": 31}]


def test_piecewise_costs_and_dc_lines():
    link = {"from_bus": 0, "to_bus": 1, "p_mw": 1, "max_p_mw": 50, "loss_percent": 2, "loss_mw": 1}
    net = {
        "bus": NET["bus"][:2],
        "gen": [{"bus": bus, "p_mw": 0, "min_p_mw": 0, "max_p_mw": 100} for bus in (0, 1)],
        "load": [{"bus": 1, "p_mw": 60}],
        "dcline": [link],
        "pwl_cost": [{"element": 0, "et": "gen", "power_type": "p", "points": [[0, 30, 10], [30, 100, 20]]}],
        "poly_cost": [{"element": 1, "et": "gen", "cp1_eur_per_mw": 70}],
    }
    assert figures(as_json(net))[0] == pytest.approx(30 * 10 + 20 * 20 + (60 - 48) * 70)


def test_a_named_class_is_never_imported(tmp_path, monkeypatch):
    (tmp_path / "users_controller.py").write_text("class Control: ...")
    monkeypatch.syspath_prepend(tmp_path)
    named = {"_module": "users_controller", "_class": "Control", "_object": "{}"}
    _, case = read_both(as_json(NET | {"controller": [{"object": named}]}, std_types=named))
    assert "users_controller" not in sys.modules
    assert any(note.startswith("Passed over tables") and "controller" in note for note in case.warnings)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tcsc": [{"in_service": True}]}, "tcsc.0: series capacitors"),
        ({"trafo": [NET["trafo"][0] | {"tap_dependency_table": True}]}, "trafo.0, tap_dependency_table"),
        ({"trafo": [NET["trafo"][0] | {"vkr_percent": 20}]}, "trafo.0: its data give no finite impedance"),
        ({"load": [{"bus": 9, "p_mw": 1}]}, 'load.0, bus: "9" is not in bus'),
        ({"load": [{"bus": 0, "p_mw": "much"}]}, "load.0, p_mw"),
        ({"load": [{"bus": 0, "p_mw": None}]}, "load.0, p_mw: needs a finite number"),
        ({"load": [{"bus": 0, "p_kw": 5}]}, "before pandapower 2.0"),
        ({"poly_cost": []}, "--unit-data"),
        ({"poly_cost": [{"element": 7, "et": "gen"}]}, "poly_cost.0, element: names no generator"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        read_both(as_json(NET | change))


def test_limits_hold_inside_a_table():
    with pytest.raises(TooLargeError, match="nested"):
        read_both(as_json(NET, line={"_object": "[" * 100 + "]" * 100}))
    with pytest.raises(TooLargeError, match="cells"):
        read_both(as_json(NET), ReadLimits(max_element_periods=40))


if __name__ == "__main__":
    import pandapower

    net = pandapower.create_empty_network()
    makers = {"line": "line_from_parameters", "trafo": "transformer_from_parameters"}
    makers["trafo3w"] = "transformer3w_from_parameters"
    for table, rows in NET.items():
        for row in rows:
            getattr(pandapower, f"create_{makers.get(table, table)}")(net, **row)
    saved = pandapower.to_json(net).encode()
    pandapower.rundcopp(net)
    theirs = {
        "AB": net.res_line.p_from_mw[0],
        "CD": net.res_line.p_from_mw[1],
        "impedance_0": net.res_impedance.p_from_mw[0],
    }
    for k in (0, 1):
        theirs |= {f"trafo_{k}": net.res_trafo.p_hv_mw[k], f"trafo3w_{k}_hv": net.res_trafo3w.p_hv_mw[k]}
        theirs |= {f"trafo3w_{k}_lv": -net.res_trafo3w.p_lv_mw[k]}
    print(round(net.res_cost, 3), {name: round(float(mw), 4) for name, mw in theirs.items()})
    cost, flows = figures(saved)
    print(f"Off by {cost - net.res_cost:.0e} $ and {max(abs(flows[name] - mw) for name, mw in theirs.items()):.0e} MW")
