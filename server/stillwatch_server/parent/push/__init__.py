"""Takes prompts to a phone, and brings its answers back."""
