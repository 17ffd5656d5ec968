"""Selection, statistics, tables, figures and the report, all from stored trials."""
