"""Pictures and the report. A child process draws them from stored results."""
