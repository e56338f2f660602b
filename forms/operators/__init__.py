"""The linear operators of transport, as matrices or transforms."""
