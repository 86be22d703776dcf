"""Running work on threads, reporting its progress and stopping it."""
