"""What signals share besides the profile."""
