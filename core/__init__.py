"""What every other folder needs: errors, array types, the cache and collective calls."""
