"""Text to expression, and expression to numbers. Nothing here runs a user's text as code."""
