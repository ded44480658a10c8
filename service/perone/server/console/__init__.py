"""The console: read-only HTML with inline SVG, and no scripts or outside assets."""
