"""What is proved of each branch: its formula, its inverse and its distortion."""
