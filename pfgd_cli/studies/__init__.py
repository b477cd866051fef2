"""What calls the engine more than once."""
