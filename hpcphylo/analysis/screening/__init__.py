"""Checks for data, dates and priors that would mislead an analysis. They warn and never refuse."""
