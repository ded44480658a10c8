from perone.tables.vocabulary import DateOrder as DateOrder  # FORWARDER
from perone.tables.vocabulary import DecimalMark as DecimalMark  # FORWARDER
from perone.tables.vocabulary import Dialect as Dialect  # FORWARDER
