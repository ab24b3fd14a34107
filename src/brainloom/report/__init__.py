"""Figures and HTML. Each analysis builds a `Section`; `page` joins them into the report."""
