"""What the adapters share: the closed loop around a simulator. Not for users."""
