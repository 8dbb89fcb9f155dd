"""What each feature usually does, judged by its own history alone."""
