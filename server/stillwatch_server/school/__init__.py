"""School screening: the morning in the web app, and its reports."""
