"""Makes the daemons of several companies look like one, over any transport. `gridnash.helics` has the public names."""
