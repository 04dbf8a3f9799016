"""Why a price is what it is, and why a unit ran or did not. Both need only a case and its result."""

from gridclear.market.explain.price import explain_price
from gridclear.market.explain.unit import explain_unit

__all__ = ["explain_price", "explain_unit"]
