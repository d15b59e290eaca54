"""Setting up a site: coverage, survey, calibrate, align and report."""
