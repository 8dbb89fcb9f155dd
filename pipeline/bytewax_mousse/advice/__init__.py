"""What looks at the input and suggests settings. It never affects the output."""
