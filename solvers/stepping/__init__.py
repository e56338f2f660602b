"""The notation of schemes, its lowering to passes, the control of steps, and the time loop."""
