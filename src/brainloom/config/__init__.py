"""Settings. Each option's type, default, unit and help text are written once, here."""
