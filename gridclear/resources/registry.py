"""The kinds of resource. The thermal units come first, so that their rows lead every stacked array."""

from gridclear.resources.block_orders.kind import BlockOrders
from gridclear.resources.flexible.kind import DemandBids, ProfiledUnits, VirtualBids
from gridclear.resources.flexible.links import HvdcLinks
from gridclear.resources.storage_units.kind import StorageUnits
from gridclear.resources.thermal_units.kind import ThermalUnits

KINDS = ThermalUnits, StorageUnits, ProfiledUnits, DemandBids, VirtualBids, HvdcLinks, BlockOrders
