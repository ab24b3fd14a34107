"""Files to arrays and back, and dataset discovery: the only place that knows formats."""
