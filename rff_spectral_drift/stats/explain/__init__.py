"""What drifted: columns, relations, effect sizes and unusual rows. None of it moves a p-value."""
