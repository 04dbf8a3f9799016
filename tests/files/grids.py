"""Small MATPOWER files for the tests."""

from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def bus(number, load=0, kind=1, shunt=0, area=1):
    return [number, kind, load, 0, shunt, 0, area, 1, 0, 220, 1, 1.1, 0.9]


def gen(at, low, high, status=1, output=0):
    return [at, output, 0, 0, 0, 1, 100, status, high, low]


def branch(source, target, x=0.1, rates=(0, 0, 0), tap=0, shift=0, status=1, angles=(-360, 360)):
    return [source, target, 0.01, x, 0, *rates, tap, shift, status, *angles]


def dcline(source, target, low, high, loss=0):
    return [source, target, 1, 0, 0, 0, 0, 1, 1, low, high, 0, 0, 0, 0, 0, loss]


def linear(price, no_load=0):
    return [2, 0, 0, 3, 0, price, no_load]


def case_file(after="", **matrices):
    """A triangle with 150 MW of load at bus 3, and units at $10 and $30, but for the matrices given."""
    matrices = {
        "bus": [bus(1, kind=3), bus(2, kind=2), bus(3, 150)],
        "gen": [gen(1, 0, 200), gen(2, 0, 200)],
        "branch": [branch(1, 2), branch(1, 3), branch(2, 3)],
        "gencost": [linear(10), linear(30)],
    } | matrices
    text = "function mpc = triangle\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    for name, rows in matrices.items():
        if rows is not None:
            text += f"mpc.{name} = [\n" + "".join("\t" + "\t".join(map(str, row)) + ";\n" for row in rows) + "];\n"
    return (text + after).encode()
