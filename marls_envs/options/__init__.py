"""The options of tasks: their types, their checks, and the values that a builder is handed."""
