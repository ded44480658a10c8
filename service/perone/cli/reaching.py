from perone.cli.connection import LOCAL_URL as LOCAL_URL  # FORWARDER
from perone.cli.connection import Token as Token  # FORWARDER
from perone.cli.connection import Url as Url  # FORWARDER
from perone.cli.connection import connect as connect  # FORWARDER
from perone.cli.connection import ensure_network as ensure_network  # FORWARDER
