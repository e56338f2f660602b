"""The long run: `ecofem persistence` and `ecofem steady`."""
