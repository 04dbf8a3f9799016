"""Example cases: a bundled one, workbooks to start from, and a seeded generator for any size."""

from importlib.resources import files

from gridclear.examples.generator import generate
from gridclear.examples.templates import TEMPLATES, template_bytes

__all__ = ["TEMPLATES", "example_bytes", "generate", "template_bytes"]


def example_bytes() -> bytes:
    """The bundled example as JSON: a day on 30 buses, congested under N-1, with wind, storage, bids and a reserve."""
    return files(__name__).joinpath("example.json").read_bytes()
