from perone.tables.cell_names import CELL_ID as CELL_ID  # noqa # FORWARDER
from perone.tables.cell_names import JOINT as JOINT  # FORWARDER
from perone.tables.cell_names import LOCAL_ID as LOCAL_ID  # FORWARDER
from perone.tables.cell_names import Cell as Cell  # FORWARDER
from perone.tables.cell_names import cell_of as cell_of  # FORWARDER
from perone.tables.cell_names import is_relation as is_relation  # FORWARDER
from perone.tables.cell_names import name_parts as name_parts  # FORWARDER
from perone.tables.cell_names import spellings as spellings  # FORWARDER
from perone.tables.cell_names import containing_cell  # FORWARDER

cell_within = containing_cell  # FORWARDER
