"""What the PyPSA reader keeps, refuses and warns of, in both forms of file."""

import sys
import zlib

import numpy as np
import pytest

import gridclear
from gridclear.errors import InputError, TooLargeError
from gridclear.formats import ReadLimits, convert, read_both
from gridclear.formats.pypsa import standard_types
from tests.files.pypsa_networks import as_netcdf, as_zip, csv_files, seeded, snapshots, zipped

SMALL = {
    "snapshots": snapshots(2),
    "buses": {"a": {"v_nom": 100, "x": 9.5, "y": 52, "country": "DE"}, "b": {"v_nom": 100}},
    "lines": {"ab": {"bus0": "a", "bus1": "b", "x": 10, "r": 1, "s_nom": 50}},
    "loads": {"town": {"bus": "b", "p_set": [30, 80]}},
    "generators": {
        "coal": {"bus": "a", "p_nom": 100, "marginal_cost": 10, "carrier": "coal"},
        "gas": {"bus": "b", "p_nom": 100, "marginal_cost": 50},
    },
}
LINK, CELL = {"bus0": "a", "bus1": "b", "p_nom": 9}, {"bus": "b", "p_nom": 20, "max_hours": 2}


def changed(table, name, **attributes):
    return SMALL | {table: SMALL.get(table, {}) | {name: SMALL.get(table, {}).get(name, {}) | attributes}}


def cost(network, **options):
    return gridclear.clear(gridclear.read_case(as_zip(network), **options), gap=1e-9).total_cost


@pytest.fixture
def h5py():
    return pytest.importorskip("h5py")


def test_names_labels_and_resistance_are_kept():
    case, _ = read_both(as_zip(SMALL), losses=True, time_zone="Europe/Berlin")
    assert case["buses"] == {"a": {"zone": "DE", "x": 9.5, "y": 52}, "b": {"load_mw": [30, 80]}}
    assert (case["lines"]["ab"]["reactance_pu"], case["lines"]["ab"]["resistance_pu"]) == (0.1, 0.01)
    assert case["profiled_units"]["coal"] == {"bus": "a", "fuel": "coal", "max_mw": 100, "price": 10}
    assert (case["start_time"], case["losses"]) == ("2026-03-01T00:00:00+01:00", True)


def test_a_folder_a_zip_and_netcdf_agree(tmp_path, h5py):
    for name, text in csv_files(seeded(1)).items():
        (tmp_path / name).write_text(text)
    assert read_both(tmp_path)[0] == read_both(as_zip(seeded(1)))[0] == read_both(as_netcdf(seeded(1)))[0]


def test_netcdf_times_are_decoded(h5py):
    def as_before_pypsa_1(file):
        del file["snapshots_snapshot"], file["snapshots"]
        file["snapshots"] = [60, 120]
        file["snapshots"].attrs["units"] = "minutes since 2013-01-01 00:00:00"

    assert read_both(as_netcdf(SMALL, as_before_pypsa_1))[0]["start_time"] == "2013-01-01T01:00:00"


def test_days_are_chosen():
    network = changed("loads", "town", p_set=[1, 2, 3, 4, 5]) | {"snapshots": snapshots(5, 12)}
    case, _ = read_both(as_zip(network), first_day="2026-03-02")
    assert (case["buses"]["b"]["load_mw"], case["step_minutes"]) == ([3, 4], 720)
    with pytest.raises(InputError, match="they run from 2026-03-01 to 2026-03-03"):
        read_both(as_zip(network), first_day="2026-03-04")


def test_cyclic_storage_needs_its_level():
    network = changed("storage_units", "cell", **CELL, cyclic_state_of_charge=True, state_of_charge_initial=40)
    with pytest.raises(InputError, match=r"storage_units.cell, cyclic_state_of_charge: .* --cyclic-level"):
        cost(network)
    assert cost(network, cyclic_level=0.75) == pytest.approx(90 * 10 + 20 * 50)
    assert "75% full" in convert(as_zip(network), cyclic_level=0.75)[0]["conversion_warnings"]


def test_buses_that_nothing_joins_balance_alone():
    assert cost(SMALL | {"lines": {}}) == pytest.approx(110 * 50)


def test_a_quadratic_cost_is_within_its_bound():
    exact = 80 * 10 + 0.1 * (30**2 + 50**2) + 30 * 50
    assert exact <= cost(changed("generators", "coal", marginal_cost_quadratic=0.1)) <= exact + 0.01


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (changed("generators", "gas", committable=True, ramp_limit_up=0.2), "cost can be below PyPSA's: gas"),
        (changed("generators", "gas", marginal_cots=3), "does not optimise with: marginal_cots"),
        (changed("generators", "gas", p_set=5), "p_set fixes the dispatch of these generators: gas"),
        (changed("generators", "gas", p_nom=np.inf), "stands for none"),
        (changed("generators", "gas", p_nom=None), "take their defaults, in these columns: p_nom"),
        (changed("global_constraints", "co2", sense="<=", constant=5), "count for nothing in a limit: coal"),
        (SMALL | {"snapshots": snapshots(2, objective=3)}, "each period is 3 h long"),
    ],
)
def test_assumptions_are_warnings(network, message):
    assert any(message in note for note in read_both(as_zip(network))[1].warnings)


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (changed("generators", "gas", p_nom_extendable=True), "generators.gas, p_nom_extendable: capacity expansion"),
        (changed("lines", "ab", s_nom_extendable=True), "lines.ab, s_nom_extendable"),
        (changed("generators", "gas", maintainable=True), "maintenance"),
        (changed("generators", "gas", committable=True, start_up_cost=[1, 2]), "start_up_cost: varies"),
        (changed("generators", "gas", bus="c"), 'generators.gas, bus: "c" is not in buses'),
        (changed("generators", "gas", p_nom="lots"), "generators.gas, p_nom: 'lots' is not a number"),
        (changed("generators", "gas", p_max_pu=[1, None]), "no value for the snapshot 2026-03-01 01:00"),
        (changed("links", "l", **LINK, bus2="a"), "links.l, bus2"),
        (changed("links", "l", **LINK, efficiency=3), "links.l, efficiency"),
        (changed("links", "l", **LINK, efficiency=0.9, p_min_pu=-1), "gains energy"),
        (changed("links", "l", **LINK, committable=True), "links.l, committable"),
        (changed("processes", "p", **LINK), "processes.p"),
        (changed("storage_units", "s", **CELL, marginal_cost_storage=1), "marginal_cost_storage"),
        (changed("storage_units", "s", **CELL, efficiency_store=1.2), "storage_units.s, efficiency_store"),
        (changed("global_constraints", "c", type="co2_atmosphere"), "global_constraints.c, type"),
        (changed("global_constraints", "c", type="operational_limit", carrier_attribute="Coal"), 'write it "coal"'),
        (changed("buses", "Total", v_nom=200), "row of totals"),
        (changed("snapshots", "1", objective=2), "snapshots, objective: runs from 1 to 2"),
        (changed("snapshots", "1", period=2030), "investment periods"),
        (changed("lines", "ab", type="string"), "export_standard_types"),
    ],
)
def test_refusals(network, message):
    with pytest.raises(InputError, match=message):
        read_both(as_zip(network))


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (",town\n1,80\n0,30\n", "row 2: is for"),
        (",town\n0,30\n", "has 1 rows"),
        (",twon\n0,30\n1,80\n", "loads.twon, p_set"),
        (",town,town\n0,30,1\n1,80,1\n", "two series"),
        (",town\n0,30,5\n1,80,5\n", "has 3 cells"),
    ],
)
def test_a_series_must_fit(series, message):
    with pytest.raises(InputError, match=message):
        read_both(zipped(csv_files(SMALL) | {"loads-p_set.csv": series}))


def test_a_spreadsheets_semicolons_and_dates():
    files = csv_files(SMALL) | {"loads-p_set.csv": "time;town\n01.03.2026 00:00;30,5\n01.03.2026 01:00;1.080,0\n"}
    assert read_both(zipped(files))[0]["buses"]["b"]["load_mw"] == [30.5, 1080]


def test_our_conductors_are_pypsas():
    installed = standard_types.installed("line_types")
    if not installed:
        pytest.skip("PyPSA is not installed")
    assert standard_types.CONDUCTORS.items() <= installed.items()


def test_netcdf_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"gridclear\[netcdf\]"):
        read_both(b"\x89HDF\r\n\x1a\n")


def test_netcdf_is_read_alone_and_within_the_limits(h5py, tmp_path):
    name, other = "loads_t_p_set", str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["load"] = [[1.0], [2.0]]

    def virtual(file):
        layout = h5py.VirtualLayout((2, 1), float)
        layout[:] = h5py.VirtualSource(other, "load", (2, 1))
        file.create_virtual_dataset(name, layout)

    def overfull(file):
        variable = file.create_dataset(name, (2, 1), float, compression="gzip")
        variable.id.write_direct_chunk((0, 0), zlib.compress(bytes(100_000)))

    for replacement, error, message in [
        (lambda file: file.update({name: h5py.ExternalLink(other, "load")}), InputError, "link to another place"),
        (lambda file: file.create_dataset(name, (2, 1), float, external=other), InputError, "another file"),
        (virtual, InputError, "another file"),
        (lambda file: file.create_dataset(name, (2, 10**12), float, chunks=(1, 9)), TooLargeError, "declares"),
        (lambda file: file.create_dataset(name, (2, 1), float, compression="lzf"), InputError, "other than zlib"),
        (lambda file: file.create_dataset(name, (3, 1), float), InputError, "shape"),
        (overfull, TooLargeError, "chunk"),
    ]:
        with pytest.raises(error, match=message):
            read_both(as_netcdf(SMALL, lambda file, replace=replacement: (file.pop(name), replace(file))))
    with pytest.raises(InputError, match="cut short"):
        read_both(as_netcdf(SMALL)[:-500])


def test_components_times_snapshots_are_limited():
    network = SMALL | {"snapshots": snapshots(300), "loads": {str(k): {"bus": "a"} for k in range(300)}}
    with pytest.raises(TooLargeError, match="choose fewer days"):
        read_both(as_zip(network), ReadLimits(max_element_periods=50_000))
