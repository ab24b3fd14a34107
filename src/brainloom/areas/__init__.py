"""What each area adds to the workflow. Every module here defines `AREA`, and is found by name.

These modules load whenever the DAG is built, so they import no compute code at the top.
"""
