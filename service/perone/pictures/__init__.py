"""The pictures that the console and the reports share: HTML with inline SVG, and no scripts.

The modules only compute geometry. The templates write the markup and escape all text, and
`style.css` supplies all colours.

- `moment` holds one slot's loads and moves, and sorts loads into shades.
- `cell_map` lays out the map of one slot.
- `timeline` lays out heat maps and line charts over time.
- `trial_report` prepares a trial's result for `trial.html` and `trial_page.html`.
- `templates` renders the templates, such as the pictures in `macros.html`, and formats numbers.
"""
