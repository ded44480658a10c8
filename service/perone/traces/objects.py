"""Re-exports names from `perone.tables.cell_names`, because this import path is released."""

from perone.tables.cell_names import JOINT as JOINT
from perone.tables.cell_names import Cell as Cell
from perone.tables.cell_names import cell_of as cell_of
from perone.tables.cell_names import name_parts as name_parts
from perone.tables.cell_names import spellings as spellings
