"""`opp-auto`, and its imputation of clipped samples."""
