from perone.server.uvicorn_plugins import TimedProtocol as TimedProtocol  # FORWARDER
