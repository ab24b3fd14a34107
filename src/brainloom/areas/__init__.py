"""One package for each area: its settings, discovery, plan, readers, steps and report sections.

Each `area.py` defines `AREA`, and is found by its name. It loads whenever the DAG is built, as do
`settings.py` and `wiring.py`, so these import no heavy library at the top.
"""
