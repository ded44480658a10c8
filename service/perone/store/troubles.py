from perone.store.connection import WRITE_REFUSALS as WRITE_REFUSALS  # FORWARDER
