"""Tables as people and their programs really save them."""

import io
import re
import zipfile
from datetime import datetime, timedelta

import openpyxl
import pytest

from gridclear.errors import InputError, TooLargeError
from gridclear.formats import ReadLimits, parse_case, read_document, tables
from gridclear.formats.tables.clock import Clock

CLEAN = {
    "buses": "id\n007\nZürich\n",
    "buses.load_mw": "period,007,Zürich\n0,1250.5,10\n1,1300,12.125\n2,0.5,11\n",
    "thermal_units": "id,bus,min_mw,must_run\n1,007,20.5,true\n",
    "thermal.offer_blocks": "id,mw,price\n1,1000,21.25\n1,500,30\n",
}
CASE = {
    "format": "gridclear/1",
    "periods": 3,
    "buses": {"007": {"load_mw": [1250.5, 1300, 0.5]}, "Zürich": {"load_mw": [10, 12.125, 11]}},
    "thermal_units": {
        "1": {
            "bus": "007",
            "min_mw": 20.5,
            "must_run": True,
            "offer_blocks": [{"mw": 1000, "price": 21.25}, {"mw": 500, "price": 30}],
        }
    },
}


def zipped(files, prefix=""):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(f"{prefix}{name}.csv", text)
    return buffer.getvalue()


def workbook(sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def refusal(data):
    with pytest.raises(InputError) as caught:
        read_document(data)
    return str(caught.value)


def european(text):
    return text.replace(",", ";").replace(".", ",")


FORMS = {
    "clean": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16, big-endian": lambda text: f"\ufeff{text}".encode("utf-16-be"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": european,
    "thousands with points": lambda text: european(text).replace("1250", "1.250").replace("1300", "1.300"),
    "thousands with spaces": lambda text: european(text).replace("1250", "1\u202f250"),
    "thousands with commas": lambda text: text.replace("1250.5", '"1,250.5"').replace("1300", '"1,300"'),
    "declared separator": lambda text: f"sep=;\r\n{european(text)}",
    "title": lambda text: f"Offers, as of Monday\n\n{text}",
    "title over semicolons": lambda text: f"Offers, as of Monday, final\n{european(text)}",
    "empty rows": lambda text: "\n,,\n" + text.replace("\n", "\n\n , \n"),
    "empty columns": lambda text: "".join(f",{line},,\n" for line in text.splitlines()),
    "capitals and spaces": lambda text: re.sub(r"\b(id|period|bus|min_mw|mw|price)\b", spaced_title, text),
    "spaces after commas": lambda text: text.replace(",", " , "),
    "all quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "other spellings": lambda text: text.replace("true", "Yes").replace("21.25", "$21.25").replace("1000", "1E+03"),
    "periods as decimals": lambda text: re.sub(r"(?m)^(\d),(?=1250|1300|0\.5)", r"\1.0,", text),
    "row counter": lambda text: "".join(f"{n - 1 if n else ''},{row}\n" for n, row in enumerate(text.splitlines())),
    "notes column": lambda text: "".join(f"{row},{'ok' if n else 'Notes'}\n" for n, row in enumerate(text.split())),
}


def spaced_title(match):
    return f" {match[0].replace('_', ' ').title()} "


@pytest.mark.parametrize("form", FORMS)
def test_each_saved_form_gives_the_clean_case(form):
    assert tables.read(zipped({name: FORMS[form](text) for name, text in CLEAN.items()}))[0] == CASE


def test_a_zipped_folder_from_a_mac_with_other_file_names():
    files = {name.replace("_", " ").title(): text for name, text in CLEAN.items()} | {"._Buses": "\0", "Notes": "x"}
    assert tables.read(zipped(files, prefix="my case/"))[0] == CASE


@pytest.mark.parametrize("name", ["Москва", "東京", "القاهرة"])
def test_names_in_any_script(name):
    document, _ = tables.read(zipped({table: text.replace("Zürich", name) for table, text in CLEAN.items()}))
    assert document["buses"][name] == CASE["buses"]["Zürich"]


def test_a_workbook_with_numbers_as_text_and_ids_as_numbers():
    sheets = {
        "Buses": [["Load forecast"], [], [None, "ID"], [None, "007"], [None, "Zürich"]],
        "buses.load_mw": [["Period", "007", "Zürich"], [1, "1250.5", 10], [2, 1300, 12.125], [3, " 0.5", "11"]],
        "Thermal units": [["id", "bus", "Min (MW)", "must run"], [1.0, "007", "20,5", True]],
        "thermal_units.offer_blocks": [["id", "block", "mw", "price"], ["1", 2, 500, 30], [1, 1, 1000, 21.25]],
    }
    assert tables.read(workbook(sheets))[0] == CASE


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["b", "=2*3"], "a formula with no saved value"),
        (["b", "#DIV/0!"], "buses.b, load_mw: '#DIV/0!' is not a number (sheet buses, row 2)"),
        (["b", datetime(2026, 5, 1)], "is not a number"),
        ([datetime(2026, 2, 1), 5], "turned this name into a date"),
    ],
)
def test_what_a_spreadsheet_made_of_a_cell_is_named(cells, words):
    assert words in refusal(workbook({"buses": [["id", "load_mw"], cells]}))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"buses": "id\n007\nZürich\n007"}, "buses.007, id: is repeated (buses.csv, row 2, and buses.csv, row 4)"),
        ({"buses": "id,lod_mw\n007\nZürich"}, "buses.csv, lod_mw: unknown column; did you mean 'load_mw'?"),
        ({"buses": "id,load_mw,Load MW\n007\nZürich"}, "two columns have this name"),
        ({"buses": "name\n007\nZürich"}, "found no header row with a column named id"),
        ({"buses": 'id\n"007\nZürich'}, "stray quotation mark"),
        ({"buses": "id,load_mw\n007,5\nZürich"}, "has both a value in its row and a column"),
        ({"buses": "id,load_mw\n007\nZürich\nb,series"}, "buses.b, load_mw: says series, but buses.load_mw has no"),
        ({"buses.load_mw": "period,007\n0,1\n1,NaN"}, "'NaN' is not a number (buses.load_mw.csv, row 3)"),
        ({"buses.load_mw": "period,007\n0,1\n1,1e999"}, "not a finite number"),
        ({"buses.load_mw": "period,007,Zürich\n0,1,2\n1,1"}, "buses.Zürich, load_mw: period 1 has no value"),
        ({"buses.load_mw": "period,Zurich\n0,1"}, "did you mean 'Zürich'?"),
        ({"buses.load_mw": "period,007,007\n0,1,2"}, "is repeated"),
        ({"buses.load_mw": "period;007\n0;1.250"}, "'1.250' is ambiguous"),
        ({"buses.load_mw": 'period,007\n0,"1,250"'}, "'1,250' is ambiguous"),
        ({"buses.load_mw": "period;007\n0;1,250\n1;2.5"}, "'1,250' is ambiguous"),
        ({"case": "field,value\nperiods,4"}, "has 3 rows of values, but the case has 4 periods"),
        ({"case": "field,value\nstep_minute,15"}, "did you mean 'step_minutes'?"),
        ({"case": "field,value\ntime_zone,Paris"}, "'Paris' is not an IANA name"),
        ({"thermal.offer_blocks": "id,mw,price\n2,1,1"}, "thermal_units.2, offer_blocks: is not in the table"),
        ({"thermal.offer_blocks": "id,block,mw,price\n1,1,9,9\n1,1,9,9"}, "block 1 is repeated"),
        ({"lines": ""}, "lines.csv: is empty"),
        ({"thermal_unit": "id\nx"}, "unknown table; did you mean 'thermal_units'?"),
    ],
)
def test_faults_say_where_they_are(changes, words):
    assert words in refusal(zipped(CLEAN | changes))


def test_faults_in_several_tables_come_at_once():
    message = refusal(zipped(CLEAN | {"lines": "id,reactance_pu\nl,x", "thermal_units": "id,must_run\n1,maybe"}))
    assert "lines.l, reactance_pu" in message
    assert "thermal_units.1, must_run" in message


def timed(times, **settings):
    files = {"buses": "id\nb", "buses.load_mw": "time,b\n" + "".join(f"{time},1\n" for time in times)}
    return zipped(files | {"case": "field,value\n" + "".join(f"{key},{value}\n" for key, value in settings.items())})


SHORT_DAY = [f"2026-03-29T{hour:02}:00:00+0{1 if hour < 2 else 2}:00" for hour in range(24) if hour != 2]
LONG_DAY = [f"2026-10-25T{h - (h > 2):02}:00:00+0{2 if h <= 2 else 1}:00" for h in range(25)]


@pytest.mark.parametrize("day", [SHORT_DAY, LONG_DAY])
def test_days_of_23_and_25_hours(day, tmp_path):
    local = [time[:16] for time in day]
    document, _ = read_document(timed(local, time_zone="Europe/Paris"))
    assert [time.isoformat() for time in Clock.of(document).times(document["periods"])] == day
    tables.write(document, tmp_path)
    assert [row.split(",")[1] for row in (tmp_path / "buses.load_mw.csv").read_text().split()[1:]] == day

    case = parse_case(timed(day))
    assert (case.periods, case.step_h, case.start_time) == (len(day), 1, datetime.fromisoformat(day[0]))
    assert "If the clocks change here" in refusal(timed(local))


@pytest.mark.parametrize(
    ("times", "start", "step"),
    [
        (["2026-02-01 23:45", "2026-02-02 00:00"], "2026-02-01T23:45:00", 15),
        (["2026/2/1 23:00", "2026/2/1 24:00"], "2026-02-01T23:00:00", 60),
        (["01.02.2026 00:00", "01.02.2026 00:30"], "2026-02-01T00:00:00", 30),
        (["1/14/2026 12:00 AM", "1/14/2026 1:00 AM"], "2026-01-14T00:00:00", 60),
        (["01/02/2026 22:00", "01/02/2026 23:00", "02/02/2026 00:00"], "2026-02-01T22:00:00", 60),
        (["2026-02-01T00:00Z", "2026-02-01 01:00 UTC"], "2026-02-01T00:00:00+00:00", 60),
        (["1 Feb 2026 00:00", '"February 1, 2026 1:00 AM"', "01-Feb-2026 02:00"], "2026-02-01T00:00:00", 60),
        (["23:00", "23:30", "00:00"], None, 30),
    ],
)
def test_times_give_the_start_and_the_step(times, start, step):
    document, _ = tables.read(timed(times))
    assert (document.get("start_time"), document["step_minutes"]) == (start, step)


def test_a_workbooks_own_dates():
    rows = [[datetime(2026, 2, 1) + timedelta(minutes=5 * n), 1] for n in range(30)]
    document, _ = tables.read(workbook({"buses": [["id"], ["b"]], "buses.load_mw": [["Time", "b"], *rows]}))
    assert (document["start_time"], document["step_minutes"]) == ("2026-02-01T00:00:00", 5)


@pytest.mark.parametrize("start", ["14.01.2026 06:00", "2026-01-14 6:00 AM", "2026-01-14 06:00 AM", "14/1/2026 6:00"])
def test_a_start_time_as_a_spreadsheet_spells_it(start):
    assert parse_case(timed(["06:00", "07:00"], start_time=start)).start_time == datetime(2026, 1, 14, 6)


def test_times_are_never_guessed():
    assert "off the calendar" in refusal(timed(["9999-12-31 23:00", "9999-12-31 23:30"], step_minutes=60))
    assert "day/month or month/day" in refusal(timed(["01/02/2026 00:00", "01/02/2026 01:00"]))
    assert "should be 2026-02-02 00:00:00" in refusal(timed(["2026-02-01 00:00"], start_time="2026-02-02T00:00"))


@pytest.mark.parametrize("data", [zipped({"buses": "id\n" + "b\n" * 9000}), workbook({"buses": [["id"]] * 9000})])
def test_size_limits(data):
    with pytest.raises(TooLargeError, match="unpack to"):
        tables.read(data, ReadLimits(max_unzipped_bytes=10_000))
    with pytest.raises(TooLargeError, match="more cells"):
        tables.read(data, ReadLimits(max_element_periods=1000))


def test_damaged_and_foreign_files():
    assert "damaged or cut short" in refusal(zipped(CLEAN)[:-30])
    assert "old .xls" in refusal(b"\xd0\xcf\x11\xe0" + bytes(600))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
    assert "cannot be read as an .xlsx workbook" in refusal(buffer.getvalue())
