"""The parent's side: prompts and their answers, pushes to a phone, and the diary."""
