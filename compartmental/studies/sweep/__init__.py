"""Many runs over parameter and initial values."""
