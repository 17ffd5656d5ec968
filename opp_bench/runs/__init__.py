"""The run folder, selection and statistics, all from stored trials."""
