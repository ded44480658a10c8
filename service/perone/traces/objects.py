"""Re-exports names from `perone.tables.cell_names`, because this import path is released."""

from perone.tables.cell_names import JOINT, Cell, cell_of, name_parts, spellings

__all__ = ["JOINT", "Cell", "cell_of", "name_parts", "spellings"]
