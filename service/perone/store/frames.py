from perone.store.codec import HEADER_BYTES as HEADER_BYTES  # FORWARDER
