"""Sending a case as a multipart form."""

import gzip
import importlib.util
import json
import shutil
import subprocess
from pathlib import Path

import httpx
import pytest

from gridclear.client import Client
from gridclear.formats import read_both
from tests.service.cases import GRID, TINY_COST, tiny
from tests.service.harness import faults

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
LOAD = b"load_mw\n50\n120\n"
CASE = ("Monday.json", json.dumps(tiny(name="")).encode())


def post(server, files, fields=None, headers=None, path="/v1/clearings", **query):
    return server.http.post(path, files=files, data=fields, headers=headers, params=query)


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
@pytest.mark.parametrize("field", ["case", "file"])
def test_curl_sends_a_case_alone(server, tmp_path, field):
    (tmp_path / "Monday.json.gz").write_bytes(sent := gzip.compress(CASE[1]))
    form = ["-F", f"{field}=@Monday.json.gz", "-F", "gap=0.02", "-F", "threads="]
    command = ["curl", "-fsS", "--noproxy", "*", *form, f"{server.url}/v1/clearings"]
    clearing = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout)
    assert (clearing["name"], clearing["options"]["gap"]) == ("Monday", 0.02)
    assert server.result(clearing["id"])["total_cost"] == pytest.approx(TINY_COST)
    assert server.http.get(f"{clearing['url']}/case").content == sent


def test_a_grid_takes_its_profile_and_options(server):
    """With one line lost, the other carries 100 MW, so the dear unit gives 20 MW in the second hour."""
    files = {"case": ("pair.m", GRID), "load_profile": ("load.csv", LOAD), "unit_data": ("", b"")}
    clearing = post(server, files, {"n_1": "on"}, gap=0).json()
    result = server.result(clearing["id"])
    assert result["total_cost"] == pytest.approx(150 * 20 + 20 * 50)
    document, case = read_both(GRID, load_profile=LOAD, n_1=True)
    assert clearing["warnings"] == list(case.warnings) == result["warnings"][: len(case.warnings)]
    assert server.http.get(f"{clearing['url']}/case").content == GRID
    assert server.http.get(f"{clearing['url']}/case?as_cleared=true").json() == document
    assert post(server, files, path="/v1/cases/validate", n_1=True).json()["elements"]["contingencies"] == 2


def test_the_client_sends_what_convert_reads(server):
    given = {"load_profile": EXAMPLES / "valley_load.csv", "unit_data": EXAMPLES / "valley_units.csv", "n_1": True}
    with Client(server.url) as client:
        clearing = client.submit(EXAMPLES / "valley.m", **given)
    cleared = server.http.get(f"{clearing.url}/case?as_cleared=true").json()
    assert cleared == read_both(EXAMPLES / "valley.m", **given)[0]


@pytest.mark.parametrize(
    ("name", "fields", "buses"), [("scigrid-de.nc", {}, 585), ("rts-gmlc.zip", {"first_day": "2020-07-05"}, 73)]
)
def test_other_tools_networks_are_read_within_a_helper(server, shared, name, fields, buses):
    if name.endswith(".nc") and not importlib.util.find_spec("h5py"):
        pytest.skip("h5py is not installed")
    files = {"case": (name, (shared / "cases/peers" / name).read_bytes())}
    report = post(server, files, fields, path="/v1/cases/validate").json()
    assert (report["errors"], report["periods"], report["elements"]["buses"]) == ([], 24, buses)


def test_an_idempotency_key_covers_every_part_but_not_the_boundary(server):
    def send(load, **fields):
        files = {"case": ("pair.m", GRID), "load_profile": ("load.csv", load)}
        return post(server, files, fields, {"Idempotency-Key": "form"})

    assert send(LOAD).json()["id"] == send(gzip.compress(LOAD), n_1="false").json()["id"]
    faults(send(LOAD + b"60\n"), 422, "idempotency_conflict")
    faults(send(LOAD, n_1="true"), 422, "idempotency_conflict")


@pytest.mark.parametrize(
    ("files", "fields", "fault"),
    [
        ({"load_profile": ("load.csv", LOAD)}, {}, ("form", "case")),
        ({"case": (None, b"case.json")}, {}, ("form", "case")),
        ([("case", CASE), ("case", CASE)], {}, ("form", "case")),
        ({"case": CASE, "profile": ("load.csv", LOAD)}, {}, ("form", "profile")),
        ({"case": CASE, "unit_data": ("u.gz", b"\x1f\x8b cut")}, {}, ("form", "unit_data")),
        ({"case": CASE}, {"pdr": "0.5"}, ("form", "pdr")),
        ({"case": CASE}, {"name": b"\xff"}, ("form", "name")),
        ({"case": CASE}, {"n1": "true"}, ("options", "n1")),
        ({"case": CASE}, {"n_1": "perhaps"}, ("options", "n_1")),
        ({"case": CASE}, {"after": "0" * 32}, ("query", "after")),
    ],
)
def test_a_bad_form_names_its_fault(server, files, fields, fault):
    assert fault in faults(post(server, files, fields, pdr=0.5))


def test_a_table_that_would_be_ignored_or_a_form_cut_short_is_refused(server):
    assert faults(post(server, {"case": CASE, "load_profile": ("load.csv", LOAD)}))
    whole = httpx.Request("POST", server.url, files={"case": ("pair.m", GRID), "load_profile": ("load.csv", LOAD)})
    cut = whole.read()[: whole.read().index(b"120\n")]
    assert "cut short" in server.post(cut, {"Content-Type": whole.headers["content-type"]}).json()["detail"]
