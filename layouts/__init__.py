"""What each page looks like. No callbacks."""
