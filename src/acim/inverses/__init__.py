"""From families to a finite table of weighted inverse branches, which is all that a method sees."""
