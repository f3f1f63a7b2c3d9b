"""What a link is, and how its samples come about."""
