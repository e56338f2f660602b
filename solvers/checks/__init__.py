"""What a run checks as it goes, so that a wrong result does not pass without a word."""
