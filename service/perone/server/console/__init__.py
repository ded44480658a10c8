"""The console: read-only HTML pages with inline SVG, and with no scripts or outside assets.

- `pages`: the route, and the table of all networks, which `networks.html` shows.
- `network_page`: the content of one network's page, which `network.html` shows. That template
  imports `neighbours.html` or `locations.html` for what depends on the kind of network.

The pictures themselves are drawn by `perone.pictures`.
"""
