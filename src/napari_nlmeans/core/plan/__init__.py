"""What a job is, as plain data: the settings that were asked for, and the plan in which all is decided."""
