from perone.pictures.cell_map import Layout as Layout  # FORWARDER
