from perone.server.process import TimedProtocol as TimedProtocol  # FORWARDER
