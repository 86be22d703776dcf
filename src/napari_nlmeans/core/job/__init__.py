"""From settings to a plan, a result and a verdict: written once, for every front end."""
